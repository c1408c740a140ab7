import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PinrunError, systemCodeOf } from '#contracts';
import { SqliteConnection } from './sqlite-connection.js';

/**
 * Locks a data directory for this process, and returns the function that unlocks it. The lock is a kernel file lock,
 * taken through SQLite. It is released however the process ends, so it can never go stale.
 */
export function lockDirectory(directory: string): () => void {
  const ownerFile = join(directory, 'owner.pid');
  const lock = new SqliteConnection(join(directory, 'lock'), { timeout: 500 });
  try {
    lock.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE');
  } catch (cause) {
    lock.close();
    if (systemCodeOf(cause) !== 'SQLITE_BUSY') throw cause;
    const owner = existsSync(ownerFile) ? ` (process ${readFileSync(ownerFile, 'utf8').trim()})` : '';
    throw new PinrunError(
      'SETUP_INVALID',
      `Another Pinrun server${owner} is using ${directory}; stop it, or give this one its own --data.`,
      { cause },
    );
  }
  // An existing file is overwritten in place, at a fixed length, so that a server can start on a full disk.
  writeFileSync(ownerFile, `${process.pid}\n`.padStart(12), { flag: existsSync(ownerFile) ? 'r+' : 'w' });
  return () => lock.close();
}
