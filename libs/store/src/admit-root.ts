import type { Transaction } from './database.js';
import { type JournalWrite, type RootColumns, saveSnapshot, writeJournal } from './journal-writer.js';

/** `saturated`: too many runs are pending. `repeated`: a run with the same idempotency key exists. */
export type AdmissionResult = 'created' | 'saturated' | 'repeated';

/**
 * Stores a new root with its snapshot, unless its idempotency key is taken or too many runs are pending. Both checks
 * are made under the global lock, so they hold across all servers of a cluster.
 */
export async function admitRoot(
  transaction: Transaction,
  write: JournalWrite,
  rootColumns: RootColumns,
  maxPending: number,
): Promise<AdmissionResult> {
  await transaction.acquireGlobalLock();
  if (rootColumns.idempotency_key !== null) {
    const taken = await transaction.query(
      'SELECT 1 FROM runs WHERE workflow_id = ? AND idempotency_key = ?',
      [write.changes[0]?.run.workflow_id, rootColumns.idempotency_key],
    );
    if (taken.length > 0) return 'repeated';
  }
  const [pending] = await transaction.query<{ count: number }>(
    "SELECT count(*) AS count FROM runs WHERE status = 'pending'",
  );
  if ((pending?.count ?? 0) >= maxPending) return 'saturated';
  await saveSnapshot(transaction, write.snapshot);
  await writeJournal(transaction, write, rootColumns);
  return 'created';
}
