import type { Pool } from 'pg';

/**
 * PostgreSQL connections for a library that keeps its tables in a schema of its own, as the queue does. The driver
 * is loaded only now, as most servers run on SQLite.
 */
export async function openSchemaPool(url: string, schema: string, size: number): Promise<Pool> {
  const [{ default: pg }, { connectionOf }] = await Promise.all([
    import('pg'),
    import('./postgres-connection.js'),
  ]);
  // Without a timeout, as that would also end the wait for a free connection in a pool this small.
  return new pg.Pool({
    ...connectionOf(url, { search_path: schema }),
    max: size,
    connectionTimeoutMillis: 0,
  });
}
