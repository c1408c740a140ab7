import { resolve } from 'node:path';
import { type Draft, LIMITS, PinrunError } from '#contracts';
import { WorkingTree } from '#git';
import {
  type Compilation,
  WORKFLOW_DIRECTORY,
  allPlans,
  compile,
  didYouMean,
  printDiagnostics,
} from '#language';
import { type RootOption, namedRoot } from './root.js';
import { oneLine } from './terminal.js';

export async function workingTree(options: RootOption, directory = process.cwd()): Promise<WorkingTree> {
  const root = namedRoot(options);
  return (await WorkingTree.around(directory, root)) ?? new WorkingTree(directory, root);
}

export async function workflowsIn(tree: WorkingTree): Promise<string[]> {
  const ids = await tree.workflowIds();
  if (ids.length === 0)
    throw new PinrunError(
      'SETUP_INVALID',
      `There are no workflows in ${resolve(tree.directory, WORKFLOW_DIRECTORY)}; "pinrun init" writes one, and --root names another folder.`,
    );
  return ids;
}

export async function compileIn(tree: WorkingTree, id: string): Promise<Compilation> {
  const compilation = await compile(id, tree);
  if (compilation) return compilation;
  throw new PinrunError(
    'WORKFLOW_NOT_FOUND',
    `There is no workflow "${id}" in ${resolve(tree.directory, WORKFLOW_DIRECTORY)}${didYouMean(id, await tree.workflowIds()) || '.'}`,
  );
}

function exactText(path: string, content: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(content);
  } catch {
    throw new PinrunError(
      'SETUP_INVALID',
      `A draft can hold only text, and ${path} is not UTF-8; push that file first.`,
    );
  }
}

async function warnOfEditsOutsideRoot({ top, root }: WorkingTree, mainSha: string): Promise<void> {
  if (root === '') return;
  const { edited = [] } = (await new WorkingTree(top).changedSince(mainSha)) ?? {};
  const outside = edited.filter((path) => !path.startsWith(`${root}/`));
  if (outside.length > 0)
    console.error(
      `Warning: a draft holds only files below ${root}, so these stay as on main: ${oneLine(outside.join(', '), 500)}`,
    );
}

/** A workflow as it is on disk, with those of its files that are not as at the server's main. */
export async function draftOf(tree: WorkingTree, id: string, mainSha: string): Promise<Draft> {
  const compilation = await compileIn(tree, id);
  const { plan, path: own, reads, texts } = compilation;
  if (!plan)
    throw new PinrunError(
      'WORKFLOW_INVALID',
      `The draft does not compile:\n${printDiagnostics([compilation]).join('').trimEnd()}`,
    );
  const changes = await tree.changedSince(mainSha);
  const changed = changes && new Set([...changes.edited, ...changes.untracked]);
  const contents = new Map([...reads].filter(([path]) => changed?.has(path) ?? true));
  if (allPlans(plan).some(({ seed }) => seed.checkout)) {
    if (!changes)
      throw new PinrunError(
        'SETUP_INVALID',
        `This workflow checks the repository out, and this checkout lacks the server's main (${mainSha.slice(0, 7)}); run "git fetch".`,
      );
    // Not the untracked ones, which is where people keep their keys.
    for (const path of changes.edited) contents.set(path, await tree.read(path, LIMITS.fileBytes));
    await warnOfEditsOutsideRoot(tree, mainSha);
  }
  const left = [...contents]
    .filter(([path, content]) => typeof content === 'string' && changed?.has(path))
    .map(([path]) => path);
  if (left.length > 0)
    console.error(
      `Warning: a draft cannot delete a file, nor hold a link or one past 1 MiB, so these stay as on main: ${left.join(', ')}`,
    );
  const files = [...contents].flatMap(([path, content]) =>
    path === own || typeof content === 'string' ? [] : [[path, texts.get(path) ?? exactText(path, content)]],
  );
  return { workflow_id: id, yaml_content: texts.get(own) ?? '', files: Object.fromEntries(files) };
}
