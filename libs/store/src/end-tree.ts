// Ends a tree from its rows in `runs` and `nodes` alone. It needs no plan and reads no event, so it works on a tree
// that cannot be loaded. It writes the events that the engine writes for a forced cancel, and the fold accepts them.

import { type EventBody, type EventOf, type RunChange, isFinished, packEvent } from '#contracts';
import type { Transaction } from './database.js';
import type { NodeRow, RunRow } from './entities.js';
import { appendEvents } from './journal-writer.js';
import { toNode, toRun } from './rows.js';

/** The last event of a run that does not complete. */
export type FinalEvent = EventOf<'run.cancelled' | 'run.failed'>;

const IS_UNFINISHED_NODE = "status IN ('pending', 'running', 'retrying', 'paused')";

function finalColumns({ type, payload }: FinalEvent, at: number): Partial<RunRow> {
  const outcome: Partial<RunRow> =
    type === 'run.failed'
      ? { status: 'failed', ...payload }
      : { status: 'cancelled', error: payload.error ?? null };
  return { ...outcome, finished_at: at, awaits_answer: false, wake_at: null, kept_back: null };
}

/** Cancels a run's unfinished nodes, which closes their approvals. A container comes after the nodes inside it. */
async function cancelNodes(transaction: Transaction, run: RunRow, at: number): Promise<NodeRow[]> {
  const rows = await transaction.query<NodeRow>(
    `UPDATE nodes SET status = 'cancelled', finished_at = ?, approval_event = NULL
      WHERE run_seq = ? AND ${IS_UNFINISHED_NODE} RETURNING *`,
    [at, run.seq],
  );
  return rows.toSorted((a, b) => b.position - a.position);
}

/** Cancels a run's nodes, and ends the run unless it has finished. */
async function endRun(
  transaction: Transaction,
  root: RunRow,
  run: RunRow,
  finalEvent: FinalEvent,
  at: number,
): Promise<RunChange> {
  const nodes = await cancelNodes(transaction, run, at);
  const bodies = nodes.map(({ node_id }): EventBody => ({ type: 'node.cancelled', payload: { node_id } }));
  const columns = isFinished(run) ? undefined : finalColumns(finalEvent, at);
  if (columns) {
    bodies.push(finalEvent);
    const assignments = Object.keys(columns).map((name) => `${name} = ?`);
    await transaction.query(`UPDATE runs SET ${assignments.join()} WHERE seq = ?`, [
      ...Object.values(columns),
      run.seq,
    ]);
  }
  const [last] = await transaction.query<{ id: number }>(
    'SELECT max(event_id) AS id FROM events WHERE run_seq = ?',
    [run.seq],
  );
  const events = bodies.map((body, index) => ({ ...body, id: (last?.id ?? 0) + index + 1, at }));
  const change: RunChange = {
    run: toRun({ ...run, ...columns }, {}, null),
    values: undefined,
    events,
    packedEvents: events.map((event) => packEvent(event).packed),
    largeValues: [],
    nodes: nodes.map((row) => ({
      node: toNode(run.id, row, null),
      position: row.position,
      outputEvent: row.output_event,
      approvalEvent: null,
    })),
    outputsEvent: run.outputs_event,
    awaitsAnswer: false,
    wakeAt: null,
  };
  await appendEvents(transaction, run.seq, change, { rootId: root.id, epoch: root.epoch });
  return change;
}

/**
 * Gives a root its final event, and cancels all that is unfinished below it. It raises the tree's epoch, so a server
 * that still has the tree in memory can write no more. Resolves to the changes. There are none if the root has
 * finished or is gone.
 */
export async function endTree(
  transaction: Transaction,
  rootId: string,
  finalEvent: FinalEvent,
): Promise<RunChange[]> {
  const [root] = await transaction.query<RunRow>(
    'UPDATE runs SET epoch = epoch + 1, held = ? WHERE id = ? AND finished_at IS NULL RETURNING *',
    [false, rootId],
  );
  if (!root) return [];
  // Even a finished child can have an unfinished node: an undo that one of its ancestors has started.
  const childrenFirst = await transaction.query<RunRow>(
    `SELECT * FROM runs WHERE root_run_id = ?
      AND (finished_at IS NULL OR EXISTS (SELECT 1 FROM nodes WHERE run_seq = runs.seq AND ${IS_UNFINISHED_NODE}))
      ORDER BY seq DESC`,
    [rootId],
  );
  const at = Date.now();
  const changes: RunChange[] = [];
  for (const child of childrenFirst)
    changes.push(await endRun(transaction, root, child, { type: 'run.cancelled', payload: {} }, at));
  changes.push(await endRun(transaction, root, root, finalEvent, at));
  return changes;
}
