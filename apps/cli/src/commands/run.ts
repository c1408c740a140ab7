import type { Run, WorkflowView } from '#contracts';
import { formatWarnings } from '#language';
import {
  type ConnectOptions,
  type Connection,
  withConnection,
  withExecutingConnection,
} from '../connection.js';
import { describeDifferenceFromMain, createDraftBranch } from '../draft.js';
import { readInputs } from '../inputs.js';
import { printLastAnswers } from '../last-answers.js';
import { follow } from '../live/follow.js';
import { sanitize, isTerminal, printJson } from '../terminal.js';

interface StartOptions extends ConnectOptions {
  detach?: boolean;
}

async function printOutputs(connection: Connection, ended: Run): Promise<void> {
  if (!ended.outputs) return;
  const isEmpty = Object.keys(ended.outputs).length === 0;
  if (isEmpty) await printLastAnswers(connection, ended);
  if (!isEmpty || !isTerminal(process.stdout)) printJson(ended.outputs);
}

/** Gets the workflow that will run. Prints its warnings, and a warning if the working tree's copy differs from it. */
async function findWorkflow(
  connection: Connection,
  id: string,
  branch: string | undefined,
  options: ConnectOptions,
): Promise<WorkflowView> {
  const request = connection.api.getWorkflow(id, { ref: branch });
  // A "not found" error is thrown only after the warning, as the workflow may exist only in the working tree.
  const workflow = await request.catch(() => undefined);
  const difference =
    branch === undefined &&
    (await describeDifferenceFromMain(connection, id, workflow?.yaml_content, options));
  if (difference) console.error(`Warning: ${sanitize(difference)}`);
  if (workflow) {
    const texts = new Map([[workflow.path, workflow.yaml_content ?? '']]);
    // A server of an earlier release sends no warnings.
    const warnings = 'warnings' in workflow ? workflow.warnings : [];
    process.stderr.write(formatWarnings([{ diagnostics: [], warnings, texts }]).join(''));
  }
  return request;
}

function startAndFollow(
  options: StartOptions,
  startRun: (connection: Connection) => Promise<Run>,
): Promise<void> {
  const connect = options.detach ? withConnection : withExecutingConnection;
  return connect(options, async (connection) => {
    const started = await startRun(connection);
    if (options.detach) {
      if (connection.isInProcess) console.error('No server is up, so the run waits for "pinrun serve".');
      return options.json ? printJson(started) : console.log(started.id);
    }
    const ended = await follow(connection, started);
    if (options.json) printJson(ended);
    else await printOutputs(connection, ended);
    process.exitCode = ended.status === 'completed' ? 0 : 1;
  });
}

export function run(
  id: string,
  options: StartOptions & { input?: string[]; draft?: boolean },
): Promise<void> {
  return startAndFollow(options, async (connection) => {
    const branch = options.draft ? await createDraftBranch(connection, id, options) : undefined;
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
  return startAndFollow(options, async (connection) =>
    connection.api.resumeRun((await connection.findRun(prefix)).id, { branch, from }),
  );
}
