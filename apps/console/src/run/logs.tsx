import { useLayoutEffect, useRef, useState } from 'react';
import { counted } from '../format.js';
import { useFollowEnd } from '../ui/follow-end.js';
import { Section } from '../ui/page.js';
import { Rows } from '../ui/rows.js';
import { CopyButton } from '../ui/value.js';

const LAST_LINES = 200;
const LINE_HEIGHT = 18;
// oxlint-disable-next-line no-control-regex -- a terminal's colours begin with the escape character
const COLOURS = /\u001B\[[\d;]*[A-Za-z]/g;

export function Logs({ lines }: { lines: string[] }) {
  const [revealed, setRevealed] = useState(0);
  const box = useRef<HTMLDivElement>(null);
  const first = revealed > 0 ? 0 : Math.max(0, lines.length - LAST_LINES);
  useFollowEnd(box, lines.length);
  // The earlier lines come in above, and must not push away the ones being read.
  useLayoutEffect(() => {
    box.current?.scrollBy({ top: revealed * LINE_HEIGHT });
  }, [revealed]);

  const tools = (
    <>
      {first > 0 && (
        <button type="button" className="link" onClick={() => setRevealed(first)}>
          Show {counted(first, 'earlier line')}
        </button>
      )}
      <CopyButton text={() => lines.join('\n')} />
    </>
  );
  return (
    <Section title="Logs" aside={tools}>
      <Rows
        box={box}
        className="logs"
        role="log"
        aria-label="Logs"
        aria-live="off"
        tabIndex={0}
        count={lines.length - first}
        rowHeight={LINE_HEIGHT}
        // The last lines are all in the page, so that the browser can search them.
        overscan={revealed > 0 ? 20 : LAST_LINES}
        row={(index) => (
          <div key={first + index} data-line={first + index + 1} style={{ height: LINE_HEIGHT }}>
            {lines[first + index]?.replaceAll(COLOURS, '')}
          </div>
        )}
      />
    </Section>
  );
}
