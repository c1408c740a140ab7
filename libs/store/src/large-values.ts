// Large values are stored once, by SHA-256, and events refer to them. `large_value_uses` says which trees use each.
// Deleting a tree only moves its uses to `released_large_values`, so that the values themselves, which may be
// gigabytes, can be deleted in many short transactions.

import type { RunChange } from '#contracts';
import type { Sql, Transaction } from './database.js';

const DELETES_PER_TRANSACTION = 16;

/** Records that a tree uses some large values, and stores those that no other tree has stored. */
export async function saveLargeValues(
  transaction: Transaction,
  rootSeq: number,
  values: RunChange['largeValues'],
): Promise<void> {
  for (const { sha256, content } of values) {
    // Without the lock, another server could delete the value just after this one has found it.
    await transaction.acquireGlobalLock();
    await transaction.query(
      'INSERT INTO large_value_uses (root_seq, sha256) VALUES (?, ?) ON CONFLICT DO NOTHING',
      [rootSeq, sha256],
    );
    const stored = await transaction.query('SELECT 1 FROM large_values WHERE sha256 = ?', [sha256]);
    if (stored.length === 0)
      await transaction.query('INSERT INTO large_values (sha256, content) VALUES (?, ?)', [sha256, content]);
  }
}

export async function readLargeValue(sql: Sql, sha256: string): Promise<Buffer | undefined> {
  const [row] = await sql.query<{ content: Buffer }>('SELECT content FROM large_values WHERE sha256 = ?', [
    sha256,
  ]);
  return row?.content;
}

/** Ends a tree's use of its large values. Call this before its root's row is deleted. */
export async function releaseLargeValues(transaction: Transaction, rootId: string): Promise<void> {
  const uses = 'FROM large_value_uses WHERE root_seq = (SELECT seq FROM runs WHERE id = ?)';
  // The lock keeps `deleteReleasedLargeValues` from dropping a release while this tree's use is still visible to it.
  await transaction.acquireGlobalLock();
  await transaction.query(
    `INSERT INTO released_large_values (sha256) SELECT sha256 ${uses} ON CONFLICT DO NOTHING`,
    [rootId],
  );
  await transaction.query(`DELETE ${uses}`, [rootId]);
}

/** Deletes a few released values, unless another tree uses them. Resolves to false if none was left to look at. */
export async function deleteReleasedLargeValues(transaction: Transaction): Promise<boolean> {
  await transaction.acquireGlobalLock();
  const released = await transaction.query<{ sha256: string }>(
    `DELETE FROM released_large_values
     WHERE sha256 IN (SELECT sha256 FROM released_large_values LIMIT ${DELETES_PER_TRANSACTION}) RETURNING sha256`,
  );
  for (const { sha256 } of released) {
    await transaction.query(
      'DELETE FROM large_values WHERE sha256 = ? AND NOT EXISTS (SELECT 1 FROM large_value_uses WHERE sha256 = ?)',
      [sha256, sha256],
    );
  }
  return released.length > 0;
}
