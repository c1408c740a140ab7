import { testWorkflow } from '#evals';
import { openExecutionEnvironment, readSettings } from '#host';
import { findStrayFiles } from '#language';
import { SANDBOX_VARIABLES } from '#sandbox';
import { type ReportOptions, reportProblems } from '../problems.js';
import type { RootOption } from '../root.js';
import { sanitize, statusMark, plural } from '../terminal.js';
import { compileWorkflow, requireWorkflowIds, findWorkingTree } from '../working-tree.js';

export async function test(only: string | undefined, options: RootOption & ReportOptions): Promise<void> {
  const tree = await findWorkingTree(options);
  const ids = only === undefined ? await requireWorkflowIds(tree) : [only];
  const results = only === undefined ? [findStrayFiles(await tree.workflowFileNames())] : [];
  const cases: { workflow_id: string; name: string; passed: boolean }[] = [];
  // Tests get no API key and no settings file, so that they behave here as they do in the push gate.
  const variables = Object.fromEntries(SANDBOX_VARIABLES.map((name) => [name, process.env[name]]));
  const execution = await openExecutionEnvironment(readSettings(variables), { path: '', mustExist: false }, [
    tree.topLevel,
  ]);
  try {
    for (const workflow_id of ids) {
      const compilation = await compileWorkflow(tree, workflow_id);
      const result = compilation.plan && (await testWorkflow(execution, compilation.plan, tree));
      results.push(compilation, ...(result ? [result] : []));
      for (const each of result?.cases ?? []) {
        cases.push({ workflow_id, ...each });
        if (options.format !== 'json')
          console.log(
            `${statusMark(each.passed ? 'completed' : 'failed')} ${workflow_id}: ${sanitize(each.name).replaceAll('\n', ' ')}`,
          );
      }
    }
  } finally {
    await execution.close();
  }
  reportProblems(
    results.map((findings) => ({ ...findings, root: tree.root })),
    options,
    `${plural(ids.length, 'workflow')}, ${plural(cases.length, 'case')}`,
    { cases },
  );
}
