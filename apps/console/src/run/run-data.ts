import { useQueries } from '@tanstack/react-query';
import { listAll } from '#client';
import type { GraphView, RunNode } from '#contracts';
import { api } from '../api/client.js';
import { definitionQuery } from '../api/queries.js';
import { parseTime } from '../ui/time.js';
import type { Journal } from './journals.js';
import type { NodeTrace, Trace } from './trace.js';

const NODE_STATS_POLL_MS = 5000;

/** The facts that a run's events do not carry, by node id: a node's heartbeat, and the usage of its child run. */
type NodeStats = Map<string, Pick<RunNode, 'cost_usd' | 'tokens' | 'last_heartbeat_at'>>;

/** Everything that the run page knows about one run, either live or at one point of a replay. */
export interface RunData {
  runId: string;
  graph: GraphView | undefined;
  trace: Trace;
  nodeStats: NodeStats | undefined;
  /** The time that a replay shows. Undefined while the run is shown live. */
  replayTime: number | undefined;
}

export interface NodeAddress {
  runId: string;
  nodeId: string;
}

async function fetchNodeStats(runId: string): Promise<NodeStats> {
  const nodes = await listAll((page) => api.listNodes(runId, page));
  return new Map(
    nodes.map(({ node_id, cost_usd, tokens, last_heartbeat_at }) => [
      node_id,
      { cost_usd, tokens, last_heartbeat_at },
    ]),
  );
}

function nodeStatsQuery(runId: string, trace: Trace | undefined) {
  const isRunning = trace?.status === 'running';
  const hasChildren = [...(trace?.nodes.values() ?? [])].some((node) => node.childRunId);
  return {
    queryKey: ['node-stats', runId, trace?.status],
    queryFn: () => fetchNodeStats(runId),
    enabled: isRunning || hasChildren,
    refetchInterval: isRunning && NODE_STATS_POLL_MS,
  };
}

/**
 * Returns the data of each run, by its id. In a replay, the first run is shown after its event `at`, and the others
 * as they were at that event's time.
 */
export function useRunData(
  runIds: string[],
  journals: ReadonlyMap<string, Journal>,
  at: number | undefined,
): Map<string, RunData> {
  const definitions = useQueries({ queries: runIds.map(definitionQuery) });
  const nodeStats = useQueries({ queries: runIds.map((id) => nodeStatsQuery(id, journals.get(id)?.trace)) });
  const replayFrame = at === undefined ? undefined : journals.get(runIds[0] ?? '')?.frames[at - 1];

  const runDataById = new Map<string, RunData>();
  for (const [index, runId] of runIds.entries()) {
    const journal = journals.get(runId);
    if (!journal) continue;
    const count =
      replayFrame &&
      (index === 0
        ? replayFrame.event_id
        : journal.frames.findLastIndex((frame) => frame.timestamp <= replayFrame.timestamp) + 1);
    runDataById.set(runId, {
      runId,
      graph: definitions[index]?.data?.graph,
      trace: count === undefined ? journal.trace : journal.traceAt(count),
      nodeStats: nodeStats[index]?.data,
      replayTime: replayFrame && Date.parse(replayFrame.timestamp),
    });
  }
  return runDataById;
}

/** Returns a node's cost and tokens, or undefined if it has called no model. */
export function usageOf(
  runData: RunData,
  node: NodeTrace,
): { usd: number | null; tokens: number } | undefined {
  if (!node.childRunId) {
    if (node.model === undefined) return undefined;
    return { usd: node.usd === 0 && node.isUnpriced ? null : node.usd, tokens: node.tokens };
  }
  // The server reports only a child run's latest usage, which a replay must not show before the node has ended.
  const entry = runData.nodeStats?.get(node.id);
  const isUnfinishedInReplay = runData.replayTime !== undefined && node.finishedAt === undefined;
  return entry?.tokens.total && !isUnfinishedInReplay
    ? { usd: entry.cost_usd, tokens: entry.tokens.total }
    : undefined;
}

export function heartbeatOf(runData: RunData, node: NodeTrace): number | undefined {
  const isBeating = node.status === 'running' && runData.replayTime === undefined;
  return isBeating ? parseTime(runData.nodeStats?.get(node.id)?.last_heartbeat_at ?? null) : undefined;
}
