import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { packageFile } from '#contracts/package-file';
import { WorkingTree } from '#git';
import { WORKFLOW_DIRECTORY, testPaths, workflowPaths } from '#language';
import { type RootOption, explicitRoot } from '../root.js';

const EXAMPLE = 'hello';
const SCHEMAS = '.schemas';

export async function init(options: RootOption): Promise<void> {
  const here = process.cwd();
  let tree = await WorkingTree.findContaining(here, explicitRoot(options));
  if (!tree) {
    tree = await WorkingTree.init(here, process.env['PINRUN_BRANCH'] || 'main', explicitRoot(options));
    console.log(`Made a git repository in ${here}`);
  }
  const { directory: base } = tree;
  const directory = join(base, WORKFLOW_DIRECTORY);
  mkdirSync(directory, { recursive: true });
  cpSync(packageFile('dist/schemas'), join(directory, SCHEMAS), { recursive: true });
  console.log(`Wrote ${relative(here, join(directory, SCHEMAS))}/, for your editor`);

  const existing = [...workflowPaths(EXAMPLE), ...testPaths(EXAMPLE)].find((path) =>
    existsSync(join(base, path)),
  );
  if (existing) return console.log(`${existing} is already there, and was left as it is.`);
  for (const [schema, [path]] of Object.entries({
    workflow: workflowPaths(EXAMPLE),
    test: testPaths(EXAMPLE),
  })) {
    writeFileSync(
      join(base, path),
      `# yaml-language-server: $schema=${SCHEMAS}/${schema}.json\n${readFileSync(packageFile(path), 'utf8')}`,
    );
    console.log(`Wrote ${relative(here, join(base, path))}`);
  }
  const flag = options.root === undefined ? '' : ` --root ${options.root}`;
  console.log(`
Pinrun runs only what is committed, so next:

  git add ${relative(here, directory) || '.'} && git commit -m "Add a workflow"
  pinrun test${flag}
  PINRUN_MODEL=offline/echo pinrun run ${EXAMPLE}${flag} -i name=Ada`);
}
