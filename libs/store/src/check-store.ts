import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SQLITE_FILE, checkSqlite } from './sqlite.js';
import { Store } from './store.js';

/** Creates a temporary store on the file system where the real one will be, and removes it again. */
async function tryNewStore(directory: string): Promise<void> {
  let parent = directory;
  while (!existsSync(parent)) parent = dirname(parent);
  const trialDirectory = mkdtempSync(join(parent, '.pinrun-trial-'));
  try {
    await (await Store.open(trialDirectory)).close();
  } finally {
    rmSync(trialDirectory, { recursive: true });
  }
}

/**
 * Checks the store for `pinrun doctor`, and throws the error that a starting server would get. It neither locks nor
 * migrates the store, so it is safe while a server of any release is running.
 */
export async function checkStore(directory: string, url: string | undefined): Promise<void> {
  const file = join(directory, SQLITE_FILE);
  if (url) await (await import('./postgres.js')).checkPostgres(url);
  else if (existsSync(file)) await checkSqlite(file);
  else await tryNewStore(directory);
}
