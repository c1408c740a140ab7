import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { packageFile } from '#contracts/package-file';
import { seedRepository } from '#git';
import { createGitIgnoredDirectory } from '#host';
import { WORKFLOW_DIRECTORY } from '#language';

/** Returns the path of the demo's repository. It is created only once, so that pushes to it survive a restart. */
export async function prepareDemo(directory: string, branch: string): Promise<string> {
  createGitIgnoredDirectory(directory);
  const files = readdirSync(packageFile(WORKFLOW_DIRECTORY), { recursive: true, encoding: 'utf8' })
    .map((name) => `${WORKFLOW_DIRECTORY}/${name}`)
    .filter((path) => statSync(packageFile(path)).isFile())
    .map((path) => ({ path, content: readFileSync(packageFile(path)) }));
  const repository = join(directory, 'demo.git');
  await seedRepository(repository, branch, 'Add the example workflows\n', files);
  return repository;
}
