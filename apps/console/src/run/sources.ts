import { useQueries } from '@tanstack/react-query';
import { listAll } from '#client';
import type { GraphView, RunNode } from '#contracts';
import { api } from '../api/client.js';
import { definitionQuery } from '../api/queries.js';
import { timeOf } from '../ui/time.js';
import type { Journal } from './journals.js';
import type { NodeTrace, Trace } from './trace.js';

const LEDGER_POLL_MS = 5000;

/** What no event of the run tells about a node: its heartbeat, and what its child has used. */
type Ledger = Map<string, Pick<RunNode, 'cost_usd' | 'tokens' | 'last_heartbeat_at'>>;

/** All that is known about one run, now or at a moment of a replay. */
export interface Source {
  runId: string;
  graph: GraphView | undefined;
  trace: Trace;
  ledger: Ledger | undefined;
  /** In a replay: the time that is shown. */
  frozenAt: number | undefined;
}

export interface NodeAddress {
  runId: string;
  nodeId: string;
}

async function readLedger(runId: string): Promise<Ledger> {
  const nodes = await listAll((page) => api.listNodes(runId, page));
  return new Map(
    nodes.map(({ node_id, cost_usd, tokens, last_heartbeat_at }) => [
      node_id,
      { cost_usd, tokens, last_heartbeat_at },
    ]),
  );
}

function ledgerQuery(runId: string, trace: Trace | undefined) {
  const isRunning = trace?.status === 'running';
  const hasChildren = [...(trace?.nodes.values() ?? [])].some((node) => node.childRunId);
  return {
    queryKey: ['ledger', runId, trace?.status],
    queryFn: () => readLedger(runId),
    enabled: isRunning || hasChildren,
    refetchInterval: isRunning && LEDGER_POLL_MS,
  };
}

/** The first run leads a replay: it stands at event `at`, and the others as far as they had come by then. */
export function useSources(
  runIds: string[],
  journals: ReadonlyMap<string, Journal>,
  at: number | undefined,
): Map<string, Source> {
  const definitions = useQueries({ queries: runIds.map(definitionQuery) });
  const ledgers = useQueries({ queries: runIds.map((id) => ledgerQuery(id, journals.get(id)?.trace)) });
  const moment = at === undefined ? undefined : journals.get(runIds[0] ?? '')?.frames[at - 1];

  const sources = new Map<string, Source>();
  for (const [index, runId] of runIds.entries()) {
    const journal = journals.get(runId);
    if (!journal) continue;
    const count =
      moment &&
      (index === 0
        ? moment.event_id
        : journal.frames.findLastIndex((frame) => frame.timestamp <= moment.timestamp) + 1);
    sources.set(runId, {
      runId,
      graph: definitions[index]?.data?.graph,
      trace: count === undefined ? journal.trace : journal.traceAt(count),
      ledger: ledgers[index]?.data,
      frozenAt: moment && Date.parse(moment.timestamp),
    });
  }
  return sources;
}

/** Nothing, if the node has called no model. */
export function usageOf(source: Source, node: NodeTrace): { usd: number | null; tokens: number } | undefined {
  if (!node.childRunId)
    return node.model === undefined
      ? undefined
      : { usd: node.usd === 0 && node.isUnpriced ? null : node.usd, tokens: node.tokens };
  const entry = source.ledger?.get(node.id);
  const isAhead = source.frozenAt !== undefined && node.finishedAt === undefined;
  return entry?.tokens.total && !isAhead ? { usd: entry.cost_usd, tokens: entry.tokens.total } : undefined;
}

export function heartbeatOf(source: Source, node: NodeTrace): number | undefined {
  const isBeating = node.status === 'running' && source.frozenAt === undefined;
  return isBeating ? timeOf(source.ledger?.get(node.id)?.last_heartbeat_at ?? null) : undefined;
}
