import './timeline.css';
import { ChartNoAxesGantt } from 'lucide-react';
import { useEffect, useRef, useState } from 'react';
import { NOTHING, formatCost, formatDuration } from '../format.js';
import { Rows } from '../ui/rows.js';
import { Empty } from '../ui/states.js';
import { StatusIcon, isUnderWay } from '../ui/status.js';
import { useClock } from '../ui/time.js';
import { type NodeAddress, type Source, usageOf } from './sources.js';
import type { NodeTrace } from './trace.js';

const ROW_HEIGHT = 32;
const TICKS = [0, 0.25, 0.5, 0.75];

interface Line {
  node: NodeTrace;
  ms: number;
  usd: number | null | undefined;
}

const ORDERS = {
  Node: () => 0,
  Time: (a: Line, b: Line) => b.ms - a.ms,
  Cost: (a: Line, b: Line) => (b.usd ?? 0) - (a.usd ?? 0),
};

function percent(share: number): string {
  return `${(share * 100).toFixed(2)}%`;
}

interface Props {
  source: Source;
  selected: NodeAddress | undefined;
  select: (address: NodeAddress) => void;
}

/** Where the time and the money went: a bar for each attempt, and each node's share of the cost. */
export function Timeline({ source, selected, select }: Props) {
  const { trace, runId, frozenAt } = source;
  const [order, setOrder] = useState<keyof typeof ORDERS>('Node');
  const box = useRef<HTMLDivElement>(null);
  const clock = useClock((now) => (isUnderWay(trace.status) && frozenAt === undefined ? now : 0));
  const end = Math.max(clock, trace.lastEventAt ?? 0);
  const start = trace.startedAt ?? end;
  const span = Math.max(1, end - start);

  const lines = Array.from(trace.nodes.values(), (node) => ({
    node,
    ms: node.startedAt === undefined ? 0 : (node.finishedAt ?? end) - node.startedAt,
    usd: usageOf(source, node)?.usd,
  })).toSorted(ORDERS[order]);
  const total = lines.reduce((sum, line) => sum + (line.usd ?? 0), 0);
  const chosen = lines.findIndex(({ node }) => selected?.runId === runId && selected.nodeId === node.id);
  useEffect(() => {
    const element = box.current;
    const top = chosen * ROW_HEIGHT;
    if (
      element &&
      chosen >= 0 &&
      (top < element.scrollTop || top > element.scrollTop + element.clientHeight - ROW_HEIGHT)
    )
      element.scrollTop = top - element.clientHeight / 2;
  }, [chosen]);

  if (lines.length === 0) {
    return (
      <Empty icon={ChartNoAxesGantt} title="No node has started">
        Each gets its bar here as the run reaches it.
      </Empty>
    );
  }
  const heading = (name: keyof typeof ORDERS) => (
    <button
      type="button"
      aria-pressed={order === name}
      title={`Order by ${name.toLowerCase()}`}
      onClick={() => setOrder(name)}
    >
      {name}
    </button>
  );
  const row = ({ node, ms, usd }: Line, index: number) => (
    <button
      key={node.id}
      type="button"
      className="timeline-row"
      style={{ height: ROW_HEIGHT }}
      aria-current={index === chosen}
      onClick={() => select({ runId, nodeId: node.id })}
    >
      <span className="timeline-name" title={node.id}>
        <StatusIcon status={trace.statusOf(node)} />
        <span>{node.id}</span>
      </span>
      <span className="track">
        {node.attempts.map(({ number, startedAt, finishedAt = end, fault }) => (
          <span
            key={number}
            className={`bar is-${fault ? 'failed' : trace.statusOf(node)} ${node.type}`}
            style={{
              left: percent((startedAt - start) / span),
              width: percent((finishedAt - startedAt) / span),
            }}
          />
        ))}
      </span>
      <span className="number">{node.startedAt === undefined ? NOTHING : formatDuration(ms)}</span>
      <span className="number share">
        {usd ? <span style={{ width: percent(usd / total) }} /> : null}
        {usd === undefined ? NOTHING : formatCost(usd)}
      </span>
    </button>
  );
  return (
    <div className="timeline">
      <div className="timeline-row head">
        {heading('Node')}
        <span className="ticks" aria-hidden>
          {TICKS.map((share) => (
            <span key={share}>{share === 0 ? '0' : formatDuration(span * share)}</span>
          ))}
        </span>
        {heading('Time')}
        {heading('Cost')}
      </div>
      <Rows
        box={box}
        className="timeline-rows"
        role="region"
        aria-label="Timeline"
        count={lines.length}
        rowHeight={ROW_HEIGHT}
        row={(index) => lines[index] && row(lines[index], index)}
      />
    </div>
  );
}
