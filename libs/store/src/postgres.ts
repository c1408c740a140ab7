import pg from 'pg';
import { DataSource } from 'typeorm';
import { type Database, MIGRATIONS, type Sql, isUpToDate, migrate } from './database.js';
import { entities } from './entities.js';
import { connectionError, connectionOf, requireRights } from './postgres-connection.js';
import { CHANNEL, Listener, requireNotices } from './postgres-listener.js';

const [MIGRATION_LOCK, EXCLUSION_LOCK] = [7_401_001, 7_401_002];

function sqlOver(client: pg.Pool | pg.PoolClient): Sql {
  return {
    async query(text, values = []) {
      let count = 0;
      // PostgreSQL's text cannot hold NUL. A journal's JSON has it escaped, so only what is shown in a row changes.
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

/** A lost connection also fails the next query, which is where it is dealt with. */
const ignore = (): void => undefined;

async function transact(pool: pg.Pool, work: Parameters<Database['transact']>[0]): Promise<void> {
  const client = await pool.connect();
  const sql = sqlOver(client);
  const notices: string[] = [];
  let excluded: Promise<unknown> | undefined;
  client.on('error', ignore);
  try {
    await client.query('BEGIN');
    await work({
      ...sql,
      exclude: async () => {
        await (excluded ??= client.query('SELECT pg_advisory_xact_lock($1)', [EXCLUSION_LOCK]));
      },
      announce: (notice) => notices.push(JSON.stringify(notice)),
    });
    if (notices.length > 0)
      await client.query('SELECT pg_notify($1, notice) FROM unnest($2::text[]) AS notice', [
        CHANNEL,
        notices,
      ]);
    await client.query('COMMIT');
    client.off('error', ignore).release();
  } catch (error) {
    await client.query('ROLLBACK').then(
      () => client.off('error', ignore).release(),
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
    entities: entities('bytea'),
    migrations: MIGRATIONS,
    // A server that freezes in mid-transaction must not keep its locks.
    extra: connectionOf(url, { idle_in_transaction_session_timeout: '5s' }),
    poolErrorHandler: () => undefined,
  });
  await source.initialize().catch((error: unknown) => Promise.reject(connectionError(error)));
  const pool: pg.Pool = Reflect.get(source.driver, 'master');
  try {
    await requireRights(pool);
    await requireNotices(url, pool);
  } catch (error) {
    await source.destroy();
    throw error;
  }
  return { source, pool };
}

/** Throws what `openPostgres` would, and changes nothing. */
export async function checkPostgres(url: string): Promise<void> {
  const { source } = await connect(url);
  await isUpToDate(source).finally(() => source.destroy());
}

export async function openPostgres(url: string): Promise<Database> {
  const { source, pool } = await connect(url);
  const bus = new Listener(url);
  const close = async (): Promise<void> => {
    await Promise.all([bus.close(), source.destroy()]);
  };
  // Servers that start together take turns.
  const turn = await pool.connect();
  try {
    await turn.query('SELECT pg_advisory_lock($1)', [MIGRATION_LOCK]);
    await migrate(source).finally(() => turn.release(true));
    await bus.connect();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ...sqlOver(pool),
    source,
    bus,
    close,
    transact: (work) => transact(pool, work),
    reclaim: () => pool.query('VACUUM runs, nodes, events, artifacts, blobs').then(() => false),
  };
}
