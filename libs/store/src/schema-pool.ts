import type { Pool } from 'pg';

/**
 * Opens a PostgreSQL pool for a library that keeps its tables in a schema of its own, as the queue does. The driver
 * is imported lazily, because most servers run on SQLite.
 */
export async function openSchemaPool(url: string, schema: string, size: number): Promise<Pool> {
  const [{ default: pg }, { connectionConfig }] = await Promise.all([
    import('pg'),
    import('./postgres-connection.js'),
  ]);
  // There is no connection timeout, because it would also limit the wait for a free connection in this small pool.
  return new pg.Pool({
    ...connectionConfig(url, { search_path: schema }),
    max: size,
    connectionTimeoutMillis: 0,
  });
}
