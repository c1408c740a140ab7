// Large values are stored once, by SHA-256, and events refer to them. `large_value_uses` says which trees use each.

import type { RunChange } from '#contracts';
import type { Sql, Transaction } from './database.js';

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

/**
 * Ends some of a deleted tree's uses, and deletes those values that no other tree uses. Resolves to how many ended. The
 * caller must hold the global lock.
 */
export async function deleteLargeValuesOf(
  transaction: Transaction,
  rootSeq: number,
  limit: number,
): Promise<number> {
  const uses = await transaction.query<{ sha256: string }>(
    'SELECT sha256 FROM large_value_uses WHERE root_seq = ? LIMIT ?',
    [rootSeq, limit],
  );
  for (const { sha256 } of uses) {
    await transaction.query('DELETE FROM large_value_uses WHERE root_seq = ? AND sha256 = ?', [
      rootSeq,
      sha256,
    ]);
    await transaction.query(
      'DELETE FROM large_values WHERE sha256 = ? AND NOT EXISTS (SELECT 1 FROM large_value_uses WHERE sha256 = ?)',
      [sha256, sha256],
    );
  }
  return uses.length;
}
