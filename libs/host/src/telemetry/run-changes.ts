import { TERMINAL_RUN_EVENTS, type NodeHeader, type RunChange } from '#contracts';

const TERMINAL_NODE_EVENTS = new Set(['node.completed', 'node.failed', 'node.skipped', 'node.cancelled']);

// A run or a node can still change after it has ended, as when it is undone. So that telemetry counts each ending only
// once, these functions check a change's events, and not the status.

/** Whether the run ends in this change. */
export function endsRun({ events }: RunChange): boolean {
  return events.some(({ type }) => TERMINAL_RUN_EVENTS.has(type));
}

/** Returns the nodes that end in this change. */
export function endedNodesOf({ events, nodes }: RunChange): NodeHeader[] {
  const ids = new Set(
    events.flatMap(({ type, payload }) =>
      TERMINAL_NODE_EVENTS.has(type) && 'node_id' in payload ? payload.node_id : [],
    ),
  );
  return nodes.map(({ node }) => node).filter(({ node_id }) => ids.has(node_id));
}

/** Returns how long a run or a node took, or 0 if it has not both started and finished. */
export function durationSecondsOf({
  started_at,
  finished_at,
}: Pick<NodeHeader, 'started_at' | 'finished_at'>): number {
  return started_at === null || finished_at === null
    ? 0
    : (Date.parse(finished_at) - Date.parse(started_at)) / 1000;
}
