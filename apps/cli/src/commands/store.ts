import { closeSync, existsSync, fsyncSync, openSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { PinrunError } from '#contracts';
import { SQLITE_FILE, Store, backUpSqlite } from '#store';
import { type LocationOptions, candidateDataDirectories } from '../discovery.js';
import { loadSettings } from '../local-server.js';
import { plural } from '../terminal.js';

async function findStoreDirectory(options: LocationOptions): Promise<string> {
  const candidates = await candidateDataDirectories(options);
  const found = candidates.find((directory) => existsSync(join(directory, SQLITE_FILE)));
  if (found === undefined)
    throw new PinrunError(
      'SETUP_INVALID',
      `There is no SQLite store in ${candidates.join(' or ')}; name its directory with --data.`,
    );
  return found;
}

export async function backup(file: string, options: LocationOptions): Promise<void> {
  if (loadSettings(options).databaseUrl)
    throw new PinrunError('SETUP_INVALID', 'This store is on PostgreSQL; back it up with pg_dump.');
  if (existsSync(file)) throw new PinrunError('SETUP_INVALID', `${file} is there already; name a new file.`);
  const source = join(await findStoreDirectory(options), SQLITE_FILE);
  // The copy has another name until it is complete.
  const unfinished = `${file}.${process.pid}.part`;
  const descriptor = openSync(unfinished, 'wx', 0o600);
  try {
    backUpSqlite(source, unfinished);
    fsyncSync(descriptor);
    renameSync(unfinished, file);
  } finally {
    closeSync(descriptor);
    rmSync(unfinished, { force: true });
  }
  console.log(`Wrote ${file}. To restore it, copy it into a new data directory as ${SQLITE_FILE}.`);
}

export async function copyStore(options: LocationOptions): Promise<void> {
  const { databaseUrl } = loadSettings(options);
  if (databaseUrl === undefined)
    throw new PinrunError(
      'SETUP_INVALID',
      'Set PINRUN_DATABASE_URL to the PostgreSQL database to copy into.',
    );
  console.log(
    `Copied ${plural(await Store.copyToPostgres(await findStoreDirectory(options), databaseUrl), 'run')} into PostgreSQL.`,
  );
}
