import type { Database } from 'better-sqlite3';
import { DataSource, QueryFailedError } from 'typeorm';
import { systemCodeOf } from '#contracts';
import { ENTITIES } from './entities.js';
import { Initial1797552000000 } from './migrations/initial.js';

/** The connection that writes. Only the group commit may use it: two transactions on it would undo each other. */
export async function openWriter(file: string): Promise<DataSource> {
  const source = new DataSource({
    type: 'better-sqlite3',
    database: file,
    entities: ENTITIES,
    migrations: [Initial1797552000000],
    migrationsRun: true,
    statementCacheSize: 200,
    prepareDatabase(database: Database) {
      // Can only be chosen before the first table exists; it lets the space of deleted runs be given back.
      database.pragma('auto_vacuum = INCREMENTAL');
      database.pragma('journal_mode = WAL');
      // This build of SQLite falls to NORMAL under WAL, which can lose the last commits in a power cut.
      database.pragma('synchronous = FULL');
      database.pragma('journal_size_limit = 67108864');
    },
  });
  return source.initialize();
}

/** A connection of its own, so that no reader ever sees what is not yet committed. */
export function openReader(file: string): Promise<DataSource> {
  return new DataSource({
    type: 'better-sqlite3',
    database: file,
    entities: ENTITIES,
    readonly: true,
  }).initialize();
}

/** Whether the same write may succeed later, as when the disk is full. */
export function isPassingFault(error: unknown): boolean {
  const code = systemCodeOf(error instanceof QueryFailedError ? error.driverError : error);
  return /^SQLITE_(FULL|IOERR|BUSY|LOCKED|NOMEM|CANTOPEN|READONLY)/.test(code ?? '');
}
