import type { Run, WorkflowView } from '#contracts';
import { printWarnings } from '#language';
import { type ConnectOptions, type Connection, withConnection } from '../connection.js';
import { differenceFromMain, sendDraft } from '../draft.js';
import { readInputs } from '../inputs.js';
import { printLastAnswers } from '../last-answers.js';
import { follow } from '../live/follow.js';
import { harmless, isTerminal, printJson } from '../terminal.js';

interface StartOptions extends ConnectOptions {
  detach?: boolean;
}

async function printOutputs(connection: Connection, ended: Run): Promise<void> {
  if (!ended.outputs) return;
  const hasNone = Object.keys(ended.outputs).length === 0;
  if (hasNone) await printLastAnswers(connection, ended);
  if (!hasNone || !isTerminal(process.stdout)) printJson(ended.outputs);
}

/** Gets the workflow that will run, and tells of what may surprise: its warnings, and edits that it lacks. */
async function findWorkflow(
  connection: Connection,
  id: string,
  branch: string | undefined,
  options: ConnectOptions,
): Promise<WorkflowView> {
  const finding = connection.api.getWorkflow(id, { ref: branch });
  // If it is not there, that is thrown last: it may be only in the working tree.
  const workflow = await finding.catch(() => undefined);
  const difference =
    branch === undefined && (await differenceFromMain(connection, id, workflow?.yaml_content, options));
  if (difference) console.error(`Warning: ${harmless(difference)}`);
  if (workflow) {
    const texts = new Map([[workflow.path, workflow.yaml_content ?? '']]);
    // A server of an earlier release sends no warnings.
    const warnings = 'warnings' in workflow ? workflow.warnings : [];
    process.stderr.write(printWarnings([{ diagnostics: [], warnings, texts }]).join(''));
  }
  return finding;
}

function start(options: StartOptions, begin: (connection: Connection) => Promise<Run>): Promise<void> {
  return withConnection(options, !options.detach, async (connection) => {
    const begun = await begin(connection);
    if (options.detach) {
      if (connection.isOwn) console.error('No server is up, so the run waits for "pinrun serve".');
      return options.json ? printJson(begun) : console.log(begun.id);
    }
    const ended = await follow(connection, begun);
    if (options.json) printJson(ended);
    else await printOutputs(connection, ended);
    process.exitCode = ended.status === 'completed' ? 0 : 1;
  });
}

export function run(
  id: string,
  options: StartOptions & { input?: string[]; draft?: boolean },
): Promise<void> {
  return start(options, async (connection) => {
    const branch = options.draft ? await sendDraft(connection, id, options) : undefined;
    const workflow = await findWorkflow(connection, id, branch, options);
    return connection.api.startRun({
      workflow_id: id,
      branch,
      inputs: await readInputs(options.input ?? [], workflow.inputs),
    });
  });
}

export function resume(
  prefix: string,
  options: StartOptions & { branch?: string; from?: string },
): Promise<void> {
  const { branch, from } = options;
  return start(options, async (connection) =>
    connection.api.resumeRun((await connection.run(prefix)).id, { branch, from }),
  );
}
