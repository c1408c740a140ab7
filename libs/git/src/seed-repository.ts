import { existsSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { git } from './git-process.js';
import { type NewFile, writeCommit } from './write-commit.js';

/** Creates a bare repository with one commit, unless the path exists. A final rename makes the creation atomic. */
export async function seedRepository(
  path: string,
  branch: string,
  message: string,
  files: NewFile[],
): Promise<void> {
  if (existsSync(path)) return;
  const temporaryPath = `${path}.new`;
  await rm(temporaryPath, { recursive: true, force: true });
  await git(['init', '--quiet', '--bare', `--initial-branch=${branch}`, temporaryPath]);
  await writeCommit({ gitDir: temporaryPath, root: '' }, { ref: `refs/heads/${branch}`, message, files });
  await rename(temporaryPath, path);
}
