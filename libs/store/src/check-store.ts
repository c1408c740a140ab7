import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SQLITE_FILE, checkSqlite } from './sqlite.js';
import { Store } from './store.js';

/** Makes a store on the file system where the real one will be, and removes it again. */
async function tryNewStore(directory: string): Promise<void> {
  let parent = directory;
  while (!existsSync(parent)) parent = dirname(parent);
  const trial = mkdtempSync(join(parent, '.pinrun-trial-'));
  try {
    await (await Store.open(trial)).close();
  } finally {
    rmSync(trial, { recursive: true });
  }
}

/**
 * Opens the store for `pinrun doctor`, and throws what a server's start would. It takes no lock and migrates
 * nothing, so it is safe beside a server of any release.
 */
export async function checkStore(directory: string, url: string | undefined): Promise<void> {
  const file = join(directory, SQLITE_FILE);
  if (url) await (await import('./postgres.js')).checkPostgres(url);
  else await (existsSync(file) ? checkSqlite(file) : tryNewStore(directory));
}
