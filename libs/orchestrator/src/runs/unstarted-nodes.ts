// Serves `/nodes?include=unstarted`: a run's stored nodes, and then the blocks that the run has not reached.
//
// The run may go on while a client reads the pages. So the second part is always worked out from the nodes that the
// first part listed, and its cursor is `<the position after those nodes>.<blocks listed so far>`. That way no block is
// missed or listed twice.

import { type Page, type PageQuery, type RunNode, isFinished } from '#contracts';
import { type Block, type Graph, type Plan, allPlans } from '#language';
import { type RunSummary, type Store, parseCursor } from '#store';

interface UnstartedBlock {
  nodeId: string;
  block: Block;
  /** The id of the loop's node, if the block is in a pass of a loop. */
  loopId: string | undefined;
}

const ENDED_STATUSES = new Set<RunNode['status'] | undefined>(['completed', 'failed', 'cancelled']);

/**
 * Yields the blocks that have no node among `reached`, in the order written. It looks into those passes of a loop that
 * have begun. A dispatch needs no such look, because its branches all begin when it does.
 */
function* findUnstarted(
  graph: Graph,
  reached: ReadonlySet<string>,
  prefix = '',
  loopId?: string,
): Generator<UnstartedBlock> {
  for (const block of graph.blocks.values()) {
    const nodeId = prefix + block.id;
    if (!reached.has(nodeId)) yield { nodeId, block, loopId };
    if (block.type !== 'loop') continue;
    const hasBegun = (pass: number): boolean =>
      block.graph.roots.some(({ id }) => reached.has(`${nodeId}[${pass}].${id}`));
    for (let pass = 0; hasBegun(pass); pass++)
      yield* findUnstarted(block.graph, reached, `${nodeId}[${pass}].`, nodeId);
  }
}

function toNode(runId: string, { nodeId, block }: UnstartedBlock, status: RunNode['status']): RunNode {
  return {
    id: `${runId}:${nodeId}`,
    node_id: nodeId,
    block_type: block.type,
    status,
    attempt: 0,
    output: null,
    truncated: false,
    error: null,
    error_code: null,
    exit_handle: null,
    exit_code: null,
    model: null,
    cost_usd: 0,
    tokens: { prompt: 0, completion: 0, total: 0 },
    eval_score: null,
    eval_passed: null,
    child_run_id: null,
    reused: false,
    undone: false,
    started_at: null,
    finished_at: null,
    last_heartbeat_at: null,
  };
}

/** Returns one page. `run` must be read before this is called, so that a run that has ended has all its nodes stored. */
export async function listNodesWithUnstarted(
  store: Store,
  run: RunSummary,
  rootPlan: Plan,
  page: PageQuery,
): Promise<Page<RunNode>> {
  const [cursorPosition = 0, offset] = parseCursor(page.cursor);
  const stored = offset === undefined ? await store.nodes.list(run, page) : { items: [], next_cursor: null };
  if (stored.next_cursor !== null) return stored;

  const items: RunNode[] = stored.items;
  const rows = await store.nodes.listStatuses(run);
  const rowsById = new Map(rows.map((row) => [row.node_id, row]));
  const lastListed = rowsById.get(items.at(-1)?.node_id ?? '');
  const endPosition = lastListed ? lastListed.position + 1 : cursorPosition;
  const reached = new Set(rows.filter(({ position }) => position < endPosition).map((row) => row.node_id));
  const { graph } = allPlans(rootPlan).find(({ id }) => id === run.workflow_id) ?? rootPlan;

  let index = -1;
  let isFull = items.length >= page.limit;
  for (const unstarted of findUnstarted(graph, reached)) {
    if (++index < (offset ?? 0)) continue;
    if (isFull) return { items, next_cursor: `${endPosition}.${index}` };
    const row = rowsById.get(unstarted.nodeId);
    if (row) {
      // The block has begun since the first part was listed. Its output may be large, so it ends the page.
      const cursor = row.position > 0 ? String(row.position - 1) : undefined;
      items.push(...(await store.nodes.list(run, { limit: 1, cursor })).items);
    } else {
      const willNeverBegin =
        isFinished(run) || ENDED_STATUSES.has(rowsById.get(unstarted.loopId ?? '')?.status);
      items.push(toNode(run.id, unstarted, willNeverBegin ? 'cancelled' : 'pending'));
    }
    isFull = row !== undefined || items.length >= page.limit;
  }
  return { items, next_cursor: null };
}
