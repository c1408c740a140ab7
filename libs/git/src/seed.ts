import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { git } from './git-process.js';
import { type NewFile, writeCommit } from './write-commit.js';

/** Makes a bare repository with one commit, unless it is there already. It appears whole or not at all. */
export async function seedRepository(
  path: string,
  branch: string,
  message: string,
  files: NewFile[],
): Promise<void> {
  if (existsSync(path)) return;
  const unfinished = `${path}.new`;
  await rm(unfinished, { recursive: true, force: true });
  await git(['init', '--quiet', '--bare', `--initial-branch=${branch}`, unfinished]);
  await writeCommit({ gitDir: unfinished, root: '' }, { ref: `refs/heads/${branch}`, message, files });
  await rename(unfinished, path);
}
