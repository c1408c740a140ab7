import { copyFileSync, existsSync, mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { WorkingTree } from '#git';
import { WORKFLOW_DIRECTORY, workflowPaths } from '#language';
import { PACKAGE_ROOT } from '../package.js';

const EXAMPLE = 'hello';

export async function init(): Promise<void> {
  const here = process.cwd();
  let tree = await WorkingTree.around(here);
  if (!tree) {
    tree = await WorkingTree.init(here, process.env['PINRUN_BRANCH'] || 'main');
    console.log(`Made a git repository in ${here}`);
  }
  const { root } = tree;
  const [path] = workflowPaths(EXAMPLE);
  const existing = workflowPaths(EXAMPLE).find((candidate) => existsSync(join(root, candidate)));
  if (existing) return console.log(`${existing} is already there, and was left as it is.`);

  mkdirSync(join(root, WORKFLOW_DIRECTORY), { recursive: true });
  copyFileSync(join(PACKAGE_ROOT, path), join(root, path));
  console.log(`Wrote ${path}

Pinrun runs only what is committed, so next:

  git add ${relative(here, join(root, path))} && git commit -m "Add a workflow"
  PINRUN_MODEL=offline/echo pinrun serve`);
}
