import { useLayoutEffect, useRef, useState } from 'react';
import { formatCount } from '../format.js';
import { useStickToBottom } from '../ui/stick-to-bottom.js';
import { Section } from '../ui/page.js';
import { VirtualList } from '../ui/virtual-list.js';
import { CopyButton } from '../ui/value.js';

const LAST_LINES = 200;
const LINE_HEIGHT = 18;
// oxlint-disable-next-line no-control-regex -- a terminal's colours begin with the escape character
const ANSI_ESCAPES = /\u001B\[[\d;]*[A-Za-z]/g;

export function Logs({ lines }: { lines: string[] }) {
  const [revealed, setRevealed] = useState(0);
  const container = useRef<HTMLDivElement>(null);
  const first = revealed > 0 ? 0 : Math.max(0, lines.length - LAST_LINES);
  useStickToBottom(container, lines.length);
  // The earlier lines are inserted above, so scroll down by as much to keep the same lines in view.
  useLayoutEffect(() => {
    container.current?.scrollBy({ top: revealed * LINE_HEIGHT });
  }, [revealed]);

  const tools = (
    <>
      {first > 0 && (
        <button type="button" className="link" onClick={() => setRevealed(first)}>
          Show {formatCount(first, 'earlier line')}
        </button>
      )}
      <CopyButton text={() => lines.join('\n')} />
    </>
  );
  return (
    <Section title="Logs" aside={tools}>
      <VirtualList
        containerRef={container}
        className="logs"
        role="log"
        aria-label="Logs"
        aria-live="off"
        tabIndex={0}
        count={lines.length - first}
        rowHeight={LINE_HEIGHT}
        // The last lines are all rendered, so that the browser can search them.
        overscan={revealed > 0 ? 20 : LAST_LINES}
        renderRow={(index) => (
          <div key={first + index} data-line={first + index + 1} style={{ height: LINE_HEIGHT }}>
            {lines[first + index]?.replaceAll(ANSI_ESCAPES, '')}
          </div>
        )}
      />
    </Section>
  );
}
