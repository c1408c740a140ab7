import { EventEmitter } from 'node:events';
import pg, { Client } from 'pg';
import { DataSource } from 'typeorm';
import { PinrunError, messageOf } from '#contracts';
import type { Bus, Notice } from './bus.js';
import { type Database, MIGRATIONS, type Sql, migrate } from './database.js';
import { entities } from './entities.js';

const CHANNEL = 'pinrun';
const [MIGRATION_LOCK, EXCLUSION_LOCK] = [7_401_001, 7_401_002];
const RECONNECT_MS = 500;

function connectionOf(url: string): pg.ClientConfig {
  return {
    connectionString: url,
    application_name: 'pinrun',
    connectionTimeoutMillis: 5000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 5000,
    // A server that freezes in mid-transaction must not keep its locks.
    idle_in_transaction_session_timeout: 5000,
  };
}

class Listener extends EventEmitter<{ notice: [Notice]; reconnected: [] }> implements Bus {
  isConnected = false;
  private client: Client | undefined;
  private retry: NodeJS.Timeout | undefined;

  constructor(private readonly url: string) {
    super();
  }

  async connect(): Promise<void> {
    const client = (this.client = new Client(connectionOf(this.url)));
    const lose = (): void => {
      if (this.client !== client) return;
      void this.close();
      this.retry = setTimeout(
        () =>
          this.connect().then(
            () => this.emit('reconnected'),
            () => undefined,
          ),
        RECONNECT_MS,
      );
    };
    client
      .on('error', lose)
      .on('end', lose)
      .on('notification', ({ payload = '' }) => this.emit('notice', JSON.parse(payload)));
    await client
      .connect()
      .then(() => client.query(`LISTEN ${CHANNEL}`))
      .catch((error: unknown) => (lose(), Promise.reject(error)));
    this.isConnected = true;
  }

  async close(): Promise<void> {
    const { client } = this;
    [this.client, this.isConnected] = [undefined, false];
    clearTimeout(this.retry);
    await client?.end().catch(() => undefined);
  }
}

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

export async function openPostgres(url: string): Promise<Database> {
  const source = new DataSource({
    type: 'postgres',
    url,
    driver: pg,
    parseInt8: true,
    entities: entities('bytea'),
    migrations: MIGRATIONS,
    extra: connectionOf(url),
    poolErrorHandler: () => undefined,
  });
  await source.initialize().catch((cause: unknown) => {
    const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    throw new PinrunError(
      'SETUP_INVALID',
      `PostgreSQL cannot be used (${reason}); check PINRUN_DATABASE_URL.`,
      { cause },
    );
  });
  const pool: pg.Pool = Reflect.get(source.driver, 'master');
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
