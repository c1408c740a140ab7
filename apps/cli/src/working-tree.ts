import { resolve } from 'node:path';
import { type Draft, PinrunError } from '#contracts';
import { WorkingTree } from '#git';
import { type Compilation, WORKFLOW_DIRECTORY, compile, didYouMean, printDiagnostics } from '#language';

export async function workingTree(directory = process.cwd()): Promise<WorkingTree> {
  return (await WorkingTree.around(directory)) ?? new WorkingTree(directory);
}

export async function workflowsIn(tree: WorkingTree): Promise<string[]> {
  const ids = await tree.workflowIds();
  if (ids.length === 0)
    throw new PinrunError(
      'SETUP_INVALID',
      `There are no workflows in ${resolve(tree.root, WORKFLOW_DIRECTORY)}; "pinrun init" writes one.`,
    );
  return ids;
}

export async function compileIn(tree: WorkingTree, id: string): Promise<Compilation> {
  const compilation = await compile(id, tree);
  if (compilation) return compilation;
  throw new PinrunError(
    'WORKFLOW_NOT_FOUND',
    `There is no workflow "${id}" in ${resolve(tree.root, WORKFLOW_DIRECTORY)}${didYouMean(id, await tree.workflowIds()) || '.'}`,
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

/** A workflow as it is on disk, with those of its files that are not as at the server's main. */
export async function draftOf(tree: WorkingTree, id: string, mainSha: string): Promise<Draft> {
  const compilation = await compileIn(tree, id);
  const { plan, path: own, reads, texts } = compilation;
  if (!plan)
    throw new PinrunError(
      'WORKFLOW_INVALID',
      `The draft does not compile:\n${printDiagnostics([compilation]).join('').trimEnd()}`,
    );
  const changed = await tree.changedSince(mainSha);
  const files = [...reads].flatMap(([path, content]) =>
    path === own || typeof content === 'string' || changed?.has(path) === false
      ? []
      : [[path, texts.get(path) ?? exactText(path, content)]],
  );
  return { workflow_id: id, yaml_content: texts.get(own) ?? '', files: Object.fromEntries(files) };
}
