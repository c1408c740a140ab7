import {
  type EffectConflict,
  type EffectRequest,
  type RunChange,
  UNDO_SUFFIX,
  leavesAttemptInDoubt,
} from '#contracts';
import type { Sql, Transaction } from './database.js';
import type { ReusedEffectRow } from './entities.js';
import type { GroupCommit } from './group-commit.js';
import { insert } from './insert.js';

/** Another tree's share in an effect. The columns of its root are null if that has been deleted. */
type Share = Pick<ReusedEffectRow, 'root_id' | 'state'> & {
  status: string | null;
  finished_at: number | null;
};

function isUnfinished({ status, finished_at }: Share): boolean {
  return status !== null && finished_at === null;
}

/** A finished tree that is still `undoing` had an undo that clearly failed, so the effect stands. */
function hasUndone(share: Share): boolean {
  return share.state === 'undone' || (share.state === 'undoing' && isUnfinished(share));
}

/**
 * Makes sure that an effect is undone at most once, and is never reused after that, however many resumes share it. An
 * effect is named by its origin: the run that really ran the node. Each run that reuses it has a row in
 * `reused_effects`. Requests are decided under the global lock, so this also holds in a cluster.
 */
export class EffectLedger {
  constructor(
    private readonly database: Sql,
    private readonly commits: GroupCommit,
  ) {}

  /** Grants a resume's request to reuse or to undo a node, or resolves to the reason against it. */
  request(request: EffectRequest): Promise<EffectConflict | null> {
    return this.commits.submitWithRetry(async (transaction) => {
      await transaction.acquireGlobalLock();
      return request.action === 'reuse' ? reuse(transaction, request) : undo(transaction, request);
    });
  }

  /** Lists the nodes of a tree whose effects a resume has undone, or is undoing. Its own journals may not know of that. */
  listUndoneNodes(rootId: string): Promise<{ run_id: string; node_id: string }[]> {
    const inTree = 'IN (SELECT id FROM runs WHERE id = ? OR root_run_id = ?)';
    const otherHasUndone = `(other.state = 'undone' OR (other.state = 'undoing'
      AND EXISTS (SELECT 1 FROM runs WHERE id = other.root_id AND finished_at IS NULL)))`;
    return this.database.query(
      `SELECT origin_run_id AS run_id, node_id FROM reused_effects AS other
       WHERE origin_run_id ${inTree} AND ${otherHasUndone}
       UNION SELECT own.run_id, own.node_id FROM reused_effects AS own JOIN reused_effects AS other
         ON other.origin_run_id = own.origin_run_id AND other.node_id = own.node_id
       WHERE own.run_id ${inTree} AND ${otherHasUndone}`,
      [rootId, rootId, rootId, rootId],
    );
  }
}

async function findOrigin(sql: Sql, runId: string, nodeId: string): Promise<string | undefined> {
  const [row] = await sql.query<ReusedEffectRow>(
    'SELECT origin_run_id FROM reused_effects WHERE run_id = ? AND node_id = ?',
    [runId, nodeId],
  );
  return row?.origin_run_id;
}

function listOtherShares(sql: Sql, originRunId: string, { rootId, nodeId }: EffectRequest): Promise<Share[]> {
  return sql.query(
    `SELECT root_id, state, status, finished_at FROM reused_effects LEFT JOIN runs ON runs.id = root_id
     WHERE origin_run_id = ? AND node_id = ? AND root_id <> ?`,
    [originRunId, nodeId, rootId],
  );
}

async function setState(
  sql: Sql,
  runId: string,
  nodeId: string,
  state: ReusedEffectRow['state'],
): Promise<void> {
  await sql.query('UPDATE reused_effects SET state = ? WHERE run_id = ? AND node_id = ?', [
    state,
    runId,
    nodeId,
  ]);
}

async function reuse(sql: Sql, request: EffectRequest): Promise<EffectConflict | null> {
  const { rootId, runId, nodeId, previousRunId } = request;
  if (await findOrigin(sql, runId, nodeId)) return null;
  const origin = (await findOrigin(sql, previousRunId, nodeId)) ?? previousRunId;
  const undoer = (await listOtherShares(sql, origin, request)).find(hasUndone);
  if (undoer) return { reason: 'undone', rootId: undoer.root_id };
  const row: ReusedEffectRow = {
    run_id: runId,
    node_id: nodeId,
    root_id: rootId,
    origin_run_id: origin,
    state: 'in_use',
  };
  await insert(sql, 'reused_effects', [row]);
  return null;
}

/** Of the resumes that use an effect at the same time, the last one to fail undoes it, unless one has completed. */
async function undo(sql: Sql, request: EffectRequest): Promise<EffectConflict | null> {
  const { rootId, runId, nodeId } = request;
  const origin = await findOrigin(sql, runId, nodeId);
  // The run did not reuse the node, so the effect is its own.
  if (origin === undefined) return null;
  const [root] = await sql.query<{ created_at: number }>('SELECT created_at FROM runs WHERE id = ?', [
    rootId,
  ]);
  const hasCompletedSinceThisBegan = ({ status, finished_at }: Share): boolean =>
    status === 'completed' && (finished_at ?? 0) > (root?.created_at ?? 0);
  const shares = await listOtherShares(sql, origin, request);
  const undoer = shares.find(hasUndone);
  const user = shares.find(
    (share) => share.state === 'in_use' && (isUnfinished(share) || hasCompletedSinceThisBegan(share)),
  );
  await setState(sql, runId, nodeId, undoer || user ? 'released' : 'undoing');
  if (undoer) return { reason: 'undone', rootId: undoer.root_id };
  return user ? { reason: 'in_use', rootId: user.root_id } : null;
}

/**
 * Records a resume's undos, in the transaction that journals them. One that timed out or was cut off counts as done, as
 * it may have had its effect.
 */
export async function recordUndoneEffects(
  transaction: Transaction,
  { run, events }: RunChange,
): Promise<void> {
  if (run.resumed_from === null) return;
  for (const event of events) {
    const nodeId = 'node_id' in event.payload ? event.payload.node_id : '';
    const mayHaveUndone = event.type === 'node.completed' || leavesAttemptInDoubt(event);
    if (mayHaveUndone && nodeId.endsWith(UNDO_SUFFIX))
      await setState(transaction, run.id, nodeId.slice(0, -UNDO_SUFFIX.length), 'undone');
  }
}

/** Deletes the rows of deleted runs. An undo is remembered for as long as any run with that effect could be resumed. */
export async function deleteUnusedEffects(transaction: Transaction): Promise<void> {
  await transaction.query(
    `DELETE FROM reused_effects AS effect WHERE NOT EXISTS (SELECT 1 FROM runs WHERE id = effect.run_id)
     AND (state <> 'undone' OR (
       NOT EXISTS (SELECT 1 FROM runs WHERE id = effect.origin_run_id)
       AND NOT EXISTS (SELECT 1 FROM reused_effects AS other JOIN runs ON runs.id = other.run_id
         WHERE other.origin_run_id = effect.origin_run_id AND other.node_id = effect.node_id)))`,
  );
}
