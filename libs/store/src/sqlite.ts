import { existsSync } from 'node:fs';
import { DataSource } from 'typeorm';
import { PinrunError, systemCodeOf } from '#contracts';
import { type Database, MIGRATIONS, type Sql, isUpToDate, migrate } from './database.js';
import { entities } from './entities.js';
import { SqliteConnection, type SqliteStatement } from './sqlite-connection.js';

export const SQLITE_FILE = 'pinrun.db';
const CACHE_KIB = 16_000;
const PAGES_PER_RECLAIM = 2000;

function explained(file: string, cause: unknown): unknown {
  return ['SQLITE_NOTADB', 'SQLITE_CORRUPT'].includes(systemCodeOf(cause) ?? '')
    ? new PinrunError('SETUP_INVALID', `${file} is damaged, or is no SQLite store; restore a backup.`, {
        cause,
      })
    : cause;
}

async function connect(
  file: string,
  readonly: boolean,
  pragmas: string[],
): Promise<{ source: DataSource; connection: SqliteConnection } & Sql> {
  let connection!: SqliteConnection;
  const prepareDatabase = (opened: SqliteConnection): void => {
    connection = opened;
    for (const pragma of [`cache_size = -${CACHE_KIB}`, ...pragmas]) opened.pragma(pragma);
  };
  const source = await new DataSource({
    type: 'better-sqlite3',
    driver: SqliteConnection,
    database: file,
    readonly,
    entities: entities('blob'),
    migrations: MIGRATIONS,
    prepareDatabase,
  })
    .initialize()
    .catch((error: unknown) => Promise.reject(explained(file, error)));
  const statements = new Map<string, SqliteStatement>();
  return {
    source,
    connection,
    // oxlint-disable-next-line typescript/require-await -- so that a fault is a rejection, as with PostgreSQL
    async query(text, values = []) {
      const statement = statements.get(text) ?? connection.prepare(text);
      statements.set(text, statement);
      return statement.all(...values);
    },
  };
}

/** Throws if an existing store cannot be read and written, and changes nothing. */
export async function checkSqlite(file: string): Promise<void> {
  const { source, connection } = await connect(file, false, []);
  try {
    await isUpToDate(source);
    connection.exec('BEGIN IMMEDIATE; CREATE TABLE trial (id integer); ROLLBACK');
  } finally {
    await source.destroy();
  }
}

/** One connection writes, as two transactions on it would undo each other. Another reads, and sees only commits. */
export async function openSqlite(file: string): Promise<Database> {
  const writer = await connect(file, false, [
    // Can only be chosen before the first table exists; it lets the space of deleted runs be given back.
    ...(existsSync(file) ? [] : ['auto_vacuum = INCREMENTAL']),
    'journal_mode = WAL',
    // This build of SQLite falls to NORMAL under WAL, which can lose the last commits in a power cut.
    'synchronous = FULL',
    'journal_size_limit = 67108864',
  ]);
  await migrate(writer.source).catch((error: unknown) =>
    writer.source.destroy().then(() => Promise.reject(error)),
  );
  const reader = await connect(file, true, []);
  const transaction = {
    query: writer.query.bind(writer),
    exclude: () => Promise.resolve(),
    announce: () => undefined,
  };
  return {
    source: reader.source,
    bus: undefined,
    query: reader.query.bind(reader),
    async transact(work) {
      await writer.query('BEGIN IMMEDIATE');
      try {
        await work(transaction);
        await writer.query('COMMIT');
      } finally {
        if (writer.connection.inTransaction) await writer.query('ROLLBACK');
      }
    },
    reclaim() {
      const { connection } = writer;
      if (connection.inTransaction) return Promise.resolve(true);
      const free = (): unknown => connection.pragma('freelist_count')[0]?.['freelist_count'];
      const before = free();
      connection.exec(`PRAGMA incremental_vacuum(${PAGES_PER_RECLAIM})`);
      const hasMore = free() !== 0 && free() !== before;
      if (!hasMore) connection.pragma('wal_checkpoint(TRUNCATE)');
      return Promise.resolve(hasMore);
    },
    async close() {
      await reader.source.destroy();
      await writer.source.destroy();
    },
  };
}

/** Writes the store as it stands at one moment to a new file. A server may be writing to it meanwhile. */
export function backUpSqlite(file: string, target: string): void {
  const connection = new SqliteConnection(file, { readonly: true });
  try {
    connection.prepare('VACUUM INTO ?').run(target);
  } finally {
    connection.close();
  }
}
