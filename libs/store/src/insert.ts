import type { Sql } from './database.js';

const ROWS_PER_STATEMENT = 32;
const statementCache = new Map<string, string>();

/**
 * Inserts rows in batches, and resolves to the rows that the last statement returned. All rows must have the same
 * keys, in the same order. `buildSuffix` returns the clause after VALUES, such as ON CONFLICT. It must be a function
 * with a name of its own, because statements are cached by that name.
 */
export async function insert(
  sql: Sql,
  table: string,
  rows: object[],
  buildSuffix: (columns: string[]) => string = () => '',
): Promise<{ seq: number }[]> {
  let result: { seq: number }[] = [];
  for (let offset = 0; offset < rows.length; offset += ROWS_PER_STATEMENT) {
    const batch = rows.slice(offset, offset + ROWS_PER_STATEMENT);
    const columns = Object.keys(batch[0] ?? {});
    const key = `${table} ${batch.length} ${columns.join()} ${buildSuffix.name}`;
    let text = statementCache.get(key);
    if (!text) {
      const tuple = `(${columns.map(() => '?').join()})`;
      text = `INSERT INTO ${table} (${columns.join()}) VALUES ${batch.map(() => tuple).join()} ${buildSuffix(columns)}`;
      statementCache.set(key, text);
    }
    const values: unknown[] = [];
    for (const row of batch) values.push(...Object.values(row));
    result = await sql.query(text, values);
  }
  return result;
}
