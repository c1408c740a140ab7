import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import * as z from 'zod';
import { PinrunError } from '#contracts';
import { WorkingTree } from '#git';
import { WORKFLOW_DIRECTORY, compileSuite, strayFiles, workflowIdOf } from '#language';
import { type ReportOptions, type RootFindings, reportProblems } from '../problems.js';
import type { RootOption } from '../root.js';
import { plural } from '../terminal.js';
import { compileIn, workflowsIn, workingTree } from '../working-tree.js';

interface Target {
  tree: WorkingTree;
  id: string;
}

async function everyWorkflow(options: RootOption): Promise<Target[]> {
  const tree = await workingTree(options);
  return (await workflowsIn(tree)).map((id) => ({ tree, id }));
}

/** A test file stands for its workflow. */
function targetOf(file: string): Target {
  if (!existsSync(file)) throw new PinrunError('SETUP_INVALID', `There is no file ${file}.`);
  const directory = realpathSync(dirname(file));
  const id = workflowIdOf(basename(file).replace(/\.test(?=\.ya?ml$)/, ''));
  if (id !== undefined && basename(directory) === WORKFLOW_DIRECTORY)
    return { tree: WorkingTree.at(dirname(directory)), id };
  throw new PinrunError(
    'SETUP_INVALID',
    `${file} is not a workflow; those are ${WORKFLOW_DIRECTORY}/<id>.yaml.`,
  );
}

export async function validate(files: string[], options: RootOption & ReportOptions): Promise<void> {
  // Compiling a schema pays only in a process that uses it far more often than this one.
  z.config({ jitless: true });
  const targets =
    files.length > 0
      ? [
          ...new Map(
            files.map(targetOf).map((target) => [`${target.tree.directory}/${target.id}`, target]),
          ).values(),
        ]
      : await everyWorkflow(options);
  const [first] = targets;
  const results: RootFindings[] =
    first && files.length === 0 ? [{ ...strayFiles(await first.tree.names()), root: first.tree.root }] : [];
  for (const { tree, id } of targets) {
    const compilation = await compileIn(tree, id);
    const suite = compilation.plan && (await compileSuite(compilation.plan, tree));
    for (const findings of suite ? [compilation, suite] : [compilation])
      results.push({ ...findings, root: tree.root });
  }
  reportProblems(results, options, plural(targets.length, 'workflow'));
}
