import { existsSync } from 'node:fs';
import BetterSqlite from 'better-sqlite3';
import { DataSource } from 'typeorm';
import { PinrunError, systemCodeOf } from '#contracts';
import { type Database, MIGRATIONS, type Sql, migrate } from './database.js';
import { entities } from './entities.js';

export const SQLITE_FILE = 'pinrun.db';
const PAGES_PER_RECLAIM = 2000;

async function connect(
  file: string,
  readonly: boolean,
  pragmas: string[],
): Promise<{ source: DataSource; connection: BetterSqlite.Database } & Sql> {
  let connection!: BetterSqlite.Database;
  const prepareDatabase = (opened: BetterSqlite.Database): void => {
    connection = opened;
    for (const pragma of pragmas) opened.pragma(pragma);
  };
  const source = await new DataSource({
    type: 'better-sqlite3',
    database: file,
    readonly,
    entities: entities('blob'),
    migrations: MIGRATIONS,
    prepareDatabase,
  }).initialize();
  const statements = new Map<string, BetterSqlite.Statement<unknown[], never>>();
  return {
    source,
    connection,
    // oxlint-disable-next-line typescript/require-await -- so that a fault is a rejection, as with PostgreSQL
    async query(text, values = []) {
      const statement = statements.get(text) ?? connection.prepare<unknown[], never>(text);
      statements.set(text, statement);
      const bound = values.map((value) => (typeof value === 'boolean' ? Number(value) : value));
      if (statement.reader) return statement.all(bound);
      statement.run(bound);
      return [];
    },
  };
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
  ]).catch((cause: unknown) => {
    if (!['SQLITE_NOTADB', 'SQLITE_CORRUPT'].includes(systemCodeOf(cause) ?? '')) throw cause;
    throw new PinrunError('SETUP_INVALID', `${file} is damaged, or is no SQLite store; restore a backup.`, {
      cause,
    });
  });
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
      const free = (): unknown => connection.pragma('freelist_count', { simple: true });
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
  const connection = new BetterSqlite(file, { readonly: true, fileMustExist: true });
  try {
    connection.prepare('VACUUM INTO ?').run(target);
  } finally {
    connection.close();
  }
}
