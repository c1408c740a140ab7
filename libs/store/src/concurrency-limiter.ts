import type { Database, Transaction } from './database.js';
import type { RunRow } from './entities.js';
import type { GroupCommit } from './group-commit.js';

type ReleasedRoot = Pick<RunRow, 'id' | 'workflow_id' | 'source' | 'created_at'>;

const IS_SIMULATION = "(source = 'simulation')";
const IS_PRODUCTION = `NOT ${IS_SIMULATION}`;

/**
 * Enforces each workflow's `concurrency` limit. A new root of such a workflow is stored as held back, with the limit
 * in its column `kept_back`. The runtime calls `release` when a root is created or finishes, and queues the result.
 */
export class ConcurrencyLimiter {
  constructor(
    private readonly database: Database,
    private readonly commits: GroupCommit,
  ) {}

  /** Lists the ids of the workflows that have a held-back run. */
  async listWorkflowsWithHeldBackRuns(): Promise<string[]> {
    const rows = await this.database.query<{ workflow_id: string }>(
      'SELECT DISTINCT workflow_id FROM runs WHERE kept_back IS NOT NULL',
    );
    return rows.map((row) => row.workflow_id);
  }

  /**
   * Releases as many of a workflow's held-back runs as its limit allows, oldest first, and resolves to them.
   * Simulations and production runs are counted separately.
   */
  async release(workflowId: string): Promise<ReleasedRoot[]> {
    const heldBack = await this.database.query(
      'SELECT 1 FROM runs WHERE workflow_id = ? AND kept_back IS NOT NULL LIMIT 1',
      [workflowId],
    );
    if (heldBack.length === 0) return [];
    return this.commits.submitWithRetry(async (transaction) => {
      await transaction.acquireGlobalLock();
      return [
        ...(await releaseWhere(transaction, workflowId, IS_SIMULATION)),
        ...(await releaseWhere(transaction, workflowId, IS_PRODUCTION)),
      ];
    });
  }
}

/** Applies the limit to those runs of a workflow that meet an SQL condition. Resolves to the released runs. */
async function releaseWhere(
  transaction: Transaction,
  workflowId: string,
  condition: string,
): Promise<ReleasedRoot[]> {
  const fromRuns = `FROM runs WHERE workflow_id = ? AND ${condition}`;
  const [active] = await transaction.query<{ count: number }>(
    `SELECT count(*) AS count ${fromRuns} AND status IN ('pending', 'running', 'paused') AND depth = 0 AND kept_back IS NULL`,
    [workflowId],
  );
  const released: ReleasedRoot[] = [];
  for (;;) {
    const [next] = await transaction.query<ReleasedRoot & { kept_back: number }>(
      `SELECT id, workflow_id, source, created_at, kept_back ${fromRuns} AND kept_back IS NOT NULL ORDER BY seq LIMIT 1`,
      [workflowId],
    );
    if (!next || (active?.count ?? 0) + released.length >= next.kept_back) return released;
    await transaction.query('UPDATE runs SET kept_back = NULL WHERE id = ?', [next.id]);
    released.push(next);
  }
}
