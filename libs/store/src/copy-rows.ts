import { PinrunError } from '#contracts';
import type { Database } from './database.js';
import { insert } from './insert.js';

const BATCH_SIZE = 64;

/** Copies every row into an empty PostgreSQL store, in one transaction. Resolves to the number of runs. */
export async function copyRows(from: Database, to: Database): Promise<number> {
  let runs = 0;
  await to.transact(async (transaction) => {
    await transaction.acquireGlobalLock();
    await transaction.query('SET LOCAL idle_in_transaction_session_timeout = 0');
    for (const { tableName: table, primaryColumns } of from.source.entityMetadatas) {
      if ((await transaction.query(`SELECT 1 FROM ${table} LIMIT 1`)).length > 0) {
        throw new PinrunError(
          'SETUP_INVALID',
          `The PostgreSQL store is in use already: it has ${table}; copy into a new database.`,
        );
      }
      const key = primaryColumns.map((column) => column.databaseName);
      let last: Record<string, unknown> | undefined;
      for (;;) {
        const after = last ? `WHERE (${key.join()}) > (${key.map(() => '?').join()})` : '';
        const rows: Record<string, unknown>[] = await from.query(
          `SELECT * FROM ${table} ${after} ORDER BY ${key.join()} LIMIT ${BATCH_SIZE}`,
          last && key.map((name) => last?.[name]),
        );
        await insert(transaction, table, rows);
        if (table === 'runs') runs += rows.length;
        if (rows.length < BATCH_SIZE) break;
        last = rows.at(-1);
      }
    }
    // The runs were inserted with their own `seq`, so the sequence has to be moved past the highest one.
    await transaction.query(
      "SELECT setval(pg_get_serial_sequence('runs', 'seq'), coalesce(max(seq), 0) + 1, false) FROM runs",
    );
  });
  return runs;
}
