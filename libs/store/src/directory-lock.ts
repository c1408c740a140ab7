import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PinrunError, systemCodeOf } from '#contracts';
import { SqliteConnection } from './sqlite-connection.js';

/**
 * Makes this process the only owner of a data directory, and gives the function that lets go. The lock is the
 * kernel's, taken through SQLite, so it ends with the process however that ends and can never go stale.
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
  // Written over the old one, which takes no new space on a disk that is full.
  writeFileSync(ownerFile, `${process.pid}\n`.padStart(12), { flag: existsSync(ownerFile) ? 'r+' : 'w' });
  return () => lock.close();
}
