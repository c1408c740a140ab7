import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { type Diagnostic, PinrunError } from '#contracts';
import { WorkingTree } from '#git';
import { type Compilation, WORKFLOW_DIRECTORY, compile, printDiagnostics, workflowIdOf } from '#language';

export type Format = 'text' | 'json' | 'github';

interface Target {
  tree: WorkingTree;
  id: string;
}

async function everyWorkflow(): Promise<Target[]> {
  const tree = (await WorkingTree.around(process.cwd())) ?? new WorkingTree(process.cwd());
  const ids = await tree.workflowIds();
  if (ids.length === 0)
    throw new PinrunError(
      'SETUP_INVALID',
      `There are no workflows in ${resolve(tree.root, WORKFLOW_DIRECTORY)}; "pinrun init" writes one.`,
    );
  return ids.map((id) => ({ tree, id }));
}

function targetOf(file: string): Target {
  if (!existsSync(file)) throw new PinrunError('SETUP_INVALID', `There is no file ${file}.`);
  const directory = realpathSync(dirname(file));
  const id = workflowIdOf(basename(file));
  if (id !== undefined && basename(directory) === WORKFLOW_DIRECTORY)
    return { tree: new WorkingTree(dirname(directory)), id };
  throw new PinrunError(
    'SETUP_INVALID',
    `${file} is not a workflow; those are ${WORKFLOW_DIRECTORY}/<id>.yaml.`,
  );
}

/** GitHub reads these characters as the end of a value or of the command. */
function annotation({ file, line, column, code, message }: Diagnostic): string {
  return `::error file=${file.replaceAll(/[%\r\n:,]/g, encodeURIComponent)},line=${line},col=${column},title=${code}::${message.replaceAll(/[%\r\n]/g, encodeURIComponent)}\n`;
}

function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export async function validate(files: string[], format: Format): Promise<void> {
  const results: Compilation[] = [];
  for (const { tree, id } of files.length > 0 ? files.map(targetOf) : await everyWorkflow()) {
    const result = await compile(id, tree);
    if (!result)
      throw new PinrunError(
        'SETUP_INVALID',
        `The workflow "${id}" cannot be read; its name must be a plain file's.`,
      );
    results.push(result);
  }
  // A child's problems are also those of each of its callers.
  const diagnostics = [
    ...new Map(
      results.flatMap((result) => result.diagnostics).map((each) => [JSON.stringify(each), each]),
    ).values(),
  ];
  const summary = `${plural(results.length, 'workflow')}, ${diagnostics.length === 0 ? 'no problems' : plural(diagnostics.length, 'problem')}\n`;

  if (format === 'json') process.stdout.write(`${JSON.stringify({ diagnostics }, null, 2)}\n`);
  else
    process.stdout.write(
      (format === 'github' ? diagnostics.map(annotation) : printDiagnostics(results)).join('') + summary,
    );
  process.exitCode = diagnostics.length > 0 ? 1 : 0;
}
