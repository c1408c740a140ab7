import { existsSync } from 'node:fs';
import { DataSource } from 'typeorm';
import { PinrunError, systemCodeOf } from '#contracts';
import { type Database, MIGRATIONS, type Sql, type Transaction, isUpToDate, migrate } from './database.js';
import { buildEntities } from './entities.js';
import { SqliteConnection, type SqliteStatement } from './sqlite-connection.js';

export const SQLITE_FILE = 'pinrun.db';
const CACHE_KIB = 16_000;
const PAGES_PER_RECLAIM = 2000;

/** Turns the error for a damaged file into one that says what to do. Any other error is returned unchanged. */
function explainOpenError(file: string, cause: unknown): unknown {
  return ['SQLITE_NOTADB', 'SQLITE_CORRUPT'].includes(systemCodeOf(cause) ?? '')
    ? new PinrunError('SETUP_INVALID', `${file} is damaged, or is no SQLite store; restore a backup.`, {
        cause,
      })
    : cause;
}

async function connect(
  file: string,
  { readonly = false, pragmas = [] }: { readonly?: boolean; pragmas?: string[] } = {},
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
    entities: buildEntities('blob'),
    migrations: MIGRATIONS,
    prepareDatabase,
  })
    .initialize()
    .catch((error: unknown) => Promise.reject(explainOpenError(file, error)));
  const statements = new Map<string, SqliteStatement>();
  return {
    source,
    connection,
    // oxlint-disable-next-line typescript/require-await -- async so that an error is a rejection, as with PostgreSQL
    async query(text, values = []) {
      const statement = statements.get(text) ?? connection.prepare(text);
      statements.set(text, statement);
      return statement.all(...values);
    },
  };
}

/** Throws if an existing store cannot be read and written. The store is left unchanged. */
export async function checkSqlite(file: string): Promise<void> {
  const { source, connection } = await connect(file);
  try {
    await isUpToDate(source);
    connection.exec('BEGIN IMMEDIATE; CREATE TABLE trial (id integer); ROLLBACK');
  } finally {
    await source.destroy();
  }
}

/**
 * Opens and migrates the store, with two connections. The writer runs one transaction at a time, because two on one
 * connection would undo each other. Reads use the other connection, so they see only committed data.
 */
export async function openSqlite(file: string): Promise<Database> {
  const writer = await connect(file, {
    pragmas: [
      // `auto_vacuum` lets `reclaimSpace` shrink the file. It can only be set before the first table exists.
      ...(existsSync(file) ? [] : ['auto_vacuum = INCREMENTAL']),
      'journal_mode = WAL',
      // This build of SQLite defaults to NORMAL under WAL, which can lose the last commits in a power cut.
      'synchronous = FULL',
      'journal_size_limit = 67108864',
    ],
  });
  await migrate(writer.source).catch((error: unknown) =>
    writer.source.destroy().then(() => Promise.reject(error)),
  );
  const reader = await connect(file, { readonly: true });
  const transaction: Transaction = {
    query: writer.query.bind(writer),
    acquireGlobalLock: () => Promise.resolve(),
    notify: () => undefined,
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
    reclaimSpace() {
      const { connection } = writer;
      if (connection.inTransaction) return Promise.resolve(true);
      const countFreePages = (): unknown => connection.pragma('freelist_count')[0]?.['freelist_count'];
      const before = countFreePages();
      connection.exec(`PRAGMA incremental_vacuum(${PAGES_PER_RECLAIM})`);
      const hasMore = countFreePages() !== 0 && countFreePages() !== before;
      if (!hasMore) connection.pragma('wal_checkpoint(TRUNCATE)');
      return Promise.resolve(hasMore);
    },
    async close() {
      await reader.source.destroy();
      await writer.source.destroy();
    },
  };
}

/** Writes a consistent copy of the store to a new file. It is safe while a server is writing to the store. */
export function backUpSqlite(file: string, target: string): void {
  const connection = new SqliteConnection(file, { readonly: true });
  try {
    connection.prepare('VACUUM INTO ?').run(target);
  } finally {
    connection.close();
  }
}
