import './timeline.css';
import { ChartNoAxesGantt } from 'lucide-react';
import { useEffect, useRef, useState } from 'react';
import { NO_VALUE, formatCost, formatDuration } from '../format.js';
import { VirtualList } from '../ui/virtual-list.js';
import { EmptyState } from '../ui/states.js';
import { StatusIcon, isInProgress } from '../ui/status.js';
import { useClock } from '../ui/time.js';
import { type NodeAddress, type RunData, usageOf } from './run-data.js';
import type { NodeTrace } from './trace.js';

const ROW_HEIGHT = 32;
const TICKS = [0, 0.25, 0.5, 0.75];

interface TimelineRow {
  node: NodeTrace;
  ms: number;
  usd: number | null | undefined;
}

const ORDERS = {
  Node: () => 0,
  Time: (a: TimelineRow, b: TimelineRow) => b.ms - a.ms,
  Cost: (a: TimelineRow, b: TimelineRow) => (b.usd ?? 0) - (a.usd ?? 0),
};

function percent(share: number): string {
  return `${(share * 100).toFixed(2)}%`;
}

interface Props {
  runData: RunData;
  selected: NodeAddress | undefined;
  select: (address: NodeAddress) => void;
}

/** Shows where a run's time and money went: a bar for each attempt, and each node's share of the cost. */
export function Timeline({ runData, selected, select }: Props) {
  const { trace, runId, replayTime } = runData;
  const [order, setOrder] = useState<keyof typeof ORDERS>('Node');
  const container = useRef<HTMLDivElement>(null);
  const clock = useClock((now) => (isInProgress(trace.status) && replayTime === undefined ? now : 0));
  const end = Math.max(clock, trace.lastEventAt ?? 0);
  const start = trace.startedAt ?? end;
  const span = Math.max(1, end - start);

  const rows = Array.from(trace.nodes.values(), (node) => ({
    node,
    ms: node.startedAt === undefined ? 0 : (node.finishedAt ?? end) - node.startedAt,
    usd: usageOf(runData, node)?.usd,
  })).toSorted(ORDERS[order]);
  const total = rows.reduce((sum, row) => sum + (row.usd ?? 0), 0);
  const selectedIndex = rows.findIndex(
    ({ node }) => selected?.runId === runId && selected.nodeId === node.id,
  );
  useEffect(() => {
    const element = container.current;
    if (!element || selectedIndex < 0) return;
    const top = selectedIndex * ROW_HEIGHT;
    const isOutOfView =
      top < element.scrollTop || top > element.scrollTop + element.clientHeight - ROW_HEIGHT;
    if (isOutOfView) element.scrollTop = top - element.clientHeight / 2;
  }, [selectedIndex]);

  if (rows.length === 0) {
    return (
      <EmptyState icon={ChartNoAxesGantt} title="No node has started">
        Each gets its bar here as the run reaches it.
      </EmptyState>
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
  const renderRow = ({ node, ms, usd }: TimelineRow, index: number) => (
    <button
      key={node.id}
      type="button"
      className="timeline-row"
      style={{ height: ROW_HEIGHT }}
      aria-current={index === selectedIndex}
      onClick={() => select({ runId, nodeId: node.id })}
    >
      <span className="timeline-name" title={node.id}>
        <StatusIcon status={trace.statusOf(node)} />
        <span>{node.id}</span>
      </span>
      <span className="track">
        {node.attempts.map(({ number, startedAt, finishedAt = end, error }) => (
          <span
            key={number}
            className={`bar is-${error ? 'failed' : trace.statusOf(node)} ${node.type}`}
            style={{
              left: percent((startedAt - start) / span),
              width: percent((finishedAt - startedAt) / span),
            }}
          />
        ))}
      </span>
      <span className="number">{node.startedAt === undefined ? NO_VALUE : formatDuration(ms)}</span>
      <span className="number share">
        {usd ? <span style={{ width: percent(usd / total) }} /> : null}
        {usd === undefined ? NO_VALUE : formatCost(usd)}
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
      <VirtualList
        containerRef={container}
        className="timeline-rows"
        role="region"
        aria-label="Timeline"
        count={rows.length}
        rowHeight={ROW_HEIGHT}
        renderRow={(index) => rows[index] && renderRow(rows[index], index)}
      />
    </div>
  );
}
