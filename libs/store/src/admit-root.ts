import type { Transaction } from './database.js';
import { type JournalWrite, type RootColumns, saveSnapshot, writeJournal } from './journal-writer.js';

/** `saturated`: the run's quota of pending runs is full. `repeated`: a run with the same idempotency key exists. */
export type AdmissionResult = 'created' | 'saturated' | 'repeated';

/** Production runs and simulations each have a quota of `maxPending`, so that neither can shut the other out. */
async function isQuotaFull(
  transaction: Transaction,
  isSimulation: boolean,
  maxPending: number,
): Promise<boolean> {
  const reachesQuota = async (aggregate: string): Promise<boolean> => {
    const [row] = await transaction.query<{ count: number }>(
      `SELECT ${aggregate} AS count FROM runs WHERE status = 'pending'`,
    );
    return (row?.count ?? 0) >= maxPending;
  };
  // The total needs only an index, and is usually below the quota. Telling the two kinds apart reads each row.
  return (
    (await reachesQuota('count(*)')) &&
    reachesQuota(`count(*) FILTER (WHERE source ${isSimulation ? '=' : '<>'} 'simulation')`)
  );
}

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
  const root = write.changes[0]?.run;
  await transaction.acquireGlobalLock();
  if (rootColumns.idempotency_key !== null) {
    const taken = await transaction.query(
      'SELECT 1 FROM runs WHERE workflow_id = ? AND idempotency_key = ?',
      [root?.workflow_id, rootColumns.idempotency_key],
    );
    if (taken.length > 0) return 'repeated';
  }
  if (await isQuotaFull(transaction, root?.source === 'simulation', maxPending)) return 'saturated';
  await saveSnapshot(transaction, write.snapshot);
  await writeJournal(transaction, write, rootColumns);
  return 'created';
}
