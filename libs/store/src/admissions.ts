import type { Database, Transaction } from './database.js';
import type { GroupCommit } from './group-commit.js';
import { type JournalWrite, type RootColumns, saveSnapshot, writeJournal } from './journal-writer.js';

const IS_SIMULATION = "(source = 'simulation')";

export type Admitted = 'created' | 'saturated' | 'repeated';

/** Stores a new root, unless too many are pending or its key is taken. Servers take turns, so both hold for all. */
export async function createRoot(
  transaction: Transaction,
  write: JournalWrite,
  own: RootColumns,
  maxPending: number,
): Promise<Admitted> {
  await transaction.exclude();
  if (own.idempotency_key !== null) {
    const taken = await transaction.query(
      'SELECT 1 FROM runs WHERE workflow_id = ? AND idempotency_key = ?',
      [write.changes[0]?.run.workflow_id, own.idempotency_key],
    );
    if (taken.length > 0) return 'repeated';
  }
  const [pending] = await transaction.query<{ count: number }>(
    "SELECT count(*) AS count FROM runs WHERE status = 'pending'",
  );
  if ((pending?.count ?? 0) >= maxPending) return 'saturated';
  await saveSnapshot(transaction, write.snapshot);
  await writeJournal(transaction, write, own);
  return 'created';
}

/** The pending roots that their workflow's `concurrency` keeps back. */
export class KeptBack {
  constructor(
    private readonly database: Database,
    private readonly commits: GroupCommit,
  ) {}

  async workflows(): Promise<string[]> {
    const rows = await this.database.query<{ workflow_id: string }>(
      'SELECT DISTINCT workflow_id FROM runs WHERE kept_back IS NOT NULL',
    );
    return rows.map((row) => row.workflow_id);
  }

  /** Lets the oldest through for which there is room, and gives their ids. Simulations are counted apart. */
  async release(workflowId: string): Promise<string[]> {
    if (
      (
        await this.database.query(
          'SELECT 1 FROM runs WHERE workflow_id = ? AND kept_back IS NOT NULL LIMIT 1',
          [workflowId],
        )
      ).length === 0
    )
      return [];
    return this.commits.submit(async (transaction) => {
      await transaction.exclude();
      return [
        ...(await releaseLane(transaction, workflowId, '')),
        ...(await releaseLane(transaction, workflowId, 'NOT')),
      ];
    }, true);
  }
}

async function releaseLane(transaction: Transaction, workflowId: string, not: '' | 'NOT'): Promise<string[]> {
  const lane = `FROM runs WHERE workflow_id = ? AND ${not} ${IS_SIMULATION}`;
  const [underWay] = await transaction.query<{ count: number }>(
    `SELECT count(*) AS count ${lane} AND status IN ('pending', 'running', 'paused') AND depth = 0 AND kept_back IS NULL`,
    [workflowId],
  );
  const released: string[] = [];
  for (;;) {
    const [next] = await transaction.query<{ id: string; kept_back: number }>(
      `SELECT id, kept_back ${lane} AND kept_back IS NOT NULL ORDER BY seq LIMIT 1`,
      [workflowId],
    );
    if (!next || (underWay?.count ?? 0) + released.length >= next.kept_back) return released;
    await transaction.query('UPDATE runs SET kept_back = NULL WHERE id = ?', [next.id]);
    released.push(next.id);
  }
}
