import { existsSync, mkdirSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { seedRepository } from '#git';
import { WORKFLOW_DIRECTORY } from '#language';
import { PACKAGE_ROOT } from './package.js';

export const DEMO_DIRECTORY = '.pinrun-demo';

/** Gives the path of the demo's repository. It is made once, so that pushes to it outlive a restart. */
export async function prepareDemo(directory: string, branch: string): Promise<string> {
  if (!existsSync(directory)) {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    writeFileSync(join(directory, '.gitignore'), '*\n');
  }
  const files = readdirSync(join(PACKAGE_ROOT, WORKFLOW_DIRECTORY), { recursive: true, encoding: 'utf8' })
    .map((name) => `${WORKFLOW_DIRECTORY}/${name}`)
    .filter((path) => statSync(join(PACKAGE_ROOT, path)).isFile())
    .map((path) => ({ path, content: readFileSync(join(PACKAGE_ROOT, path)) }));
  const repository = join(directory, 'demo.git');
  await seedRepository(repository, branch, 'Add the example workflows\n', files);
  return repository;
}
