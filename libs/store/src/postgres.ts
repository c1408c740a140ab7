import pg from 'pg';
import { DataSource } from 'typeorm';
import { type Database, MIGRATIONS, type Sql, isUpToDate, migrate } from './database.js';
import { buildEntities } from './entities.js';
import { connectionConfig, connectionError, requirePrivileges } from './postgres-connection.js';
import { CHANNEL, PostgresListener, requireWorkingNotify } from './postgres-listener.js';

// The keys of Pinrun's advisory locks.
const MIGRATION_LOCK = 7_401_001;
const GLOBAL_LOCK = 7_401_002;

/** Adapts a pool or a connection to `Sql`, by turning each `?` into `$1`, `$2` and so on. */
function createSql(client: pg.Pool | pg.PoolClient): Sql {
  return {
    async query(text, values = []) {
      let count = 0;
      // PostgreSQL's text cannot hold NUL. Events lose nothing, because JSON escapes it. Only plain text columns, such
      // as a run's `error`, get the replacement character.
      const bound = values.map((value) =>
        typeof value === 'string' ? value.replaceAll('\0', '\uFFFD') : value,
      );
      return (
        await client.query(
          text.replaceAll('?', () => `$${++count}`),
          bound,
        )
      ).rows;
    },
  };
}

/** Handles a client's `error` event. A lost connection also fails the next query, and is dealt with there. */
const ignoreError = (): void => undefined;

async function transact(pool: pg.Pool, work: Parameters<Database['transact']>[0]): Promise<void> {
  const client = await pool.connect();
  const sql = createSql(client);
  const notices: string[] = [];
  let globalLock: Promise<unknown> | undefined;
  client.on('error', ignoreError);
  try {
    await client.query('BEGIN');
    await work({
      ...sql,
      acquireGlobalLock: async () => {
        await (globalLock ??= client.query('SELECT pg_advisory_xact_lock($1)', [GLOBAL_LOCK]));
      },
      notify: (notice) => notices.push(JSON.stringify(notice)),
    });
    if (notices.length > 0)
      await client.query('SELECT pg_notify($1, notice) FROM unnest($2::text[]) AS notice', [
        CHANNEL,
        notices,
      ]);
    await client.query('COMMIT');
    client.off('error', ignoreError).release();
  } catch (error) {
    await client.query('ROLLBACK').then(
      () => client.off('error', ignoreError).release(),
      // `release(true)` destroys the connection instead of returning it to the pool.
      () => client.release(true),
    );
    throw error;
  }
}

/** Connects, and throws if Pinrun could not work with this database. */
async function connect(url: string): Promise<{ source: DataSource; pool: pg.Pool }> {
  const source = new DataSource({
    type: 'postgres',
    driver: pg,
    parseInt8: true,
    entities: buildEntities('bytea'),
    migrations: MIGRATIONS,
    // The timeout makes sure that a server that freezes during a transaction does not keep its locks.
    extra: connectionConfig(url, { idle_in_transaction_session_timeout: '5s' }),
    poolErrorHandler: () => undefined,
  });
  await source.initialize().catch((error: unknown) => Promise.reject(connectionError(error)));
  const pool: pg.Pool = Reflect.get(source.driver, 'master');
  try {
    await requirePrivileges(pool);
    await requireWorkingNotify(url, pool);
  } catch (error) {
    await source.destroy();
    throw error;
  }
  return { source, pool };
}

/** Throws the error that `openPostgres` would throw, without changing the database. */
export async function checkPostgres(url: string): Promise<void> {
  const { source } = await connect(url);
  await isUpToDate(source).finally(() => source.destroy());
}

/** Connects, applies the missing migrations, and starts to listen for notices. */
export async function openPostgres(url: string): Promise<Database> {
  const { source, pool } = await connect(url);
  const bus = new PostgresListener(url);
  const close = async (): Promise<void> => {
    await Promise.all([bus.close(), source.destroy()]);
  };
  // The lock makes servers that start together migrate one at a time. Destroying its connection releases it.
  const lockClient = await pool.connect();
  try {
    await lockClient.query('SELECT pg_advisory_lock($1)', [MIGRATION_LOCK]);
    await migrate(source).finally(() => lockClient.release(true));
    await bus.connect();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ...createSql(pool),
    source,
    bus,
    close,
    transact: (work) => transact(pool, work),
    reclaimSpace: () =>
      pool.query('VACUUM runs, nodes, events, artifacts, blobs, large_values').then(() => false),
  };
}
