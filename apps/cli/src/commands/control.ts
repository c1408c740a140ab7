import { listAll } from '#client';
import { type Approval, type Json, PinrunError, type Run, type RunTree } from '#contracts';
import { type ConnectOptions, type Connection, withExecutingConnection } from '../connection.js';
import { parseBySchema, readArgument, readValue } from '../inputs.js';
import { formatRunSummary } from '../live/follow.js';
import { printJson } from '../terminal.js';

/** Sends a control command to the run whose id starts with `prefix`, and prints the resulting run. */
function controlRun(
  prefix: string,
  options: ConnectOptions,
  sendCommand: (connection: Connection, run: Run) => Promise<Run>,
): Promise<void> {
  return withExecutingConnection(options, async (connection) => {
    let run = await sendCommand(connection, await connection.findRun(prefix));
    if (connection.isInProcess) {
      // With no server, the tree advances only while this process lives, so wait until its root stops running.
      do {
        run = await connection.api.getRun(run.root_run_id ?? run.id, { wait: 1 });
      } while (run.status === 'running');
    }
    if (options.json) printJson(run);
    else console.log(formatRunSummary(run));
  });
}

export function cancel(prefix: string, options: ConnectOptions & { force?: boolean }): Promise<void> {
  return controlRun(prefix, options, (connection, { id }) =>
    connection.api.cancelRun(id, { force: options.force }),
  );
}

export function signal(
  prefix: string,
  name: string,
  data: string | undefined,
  options: ConnectOptions,
): Promise<void> {
  return controlRun(prefix, options, async (connection, { id }) =>
    connection.api.sendSignal(id, name, {
      data: data === undefined ? null : parseBySchema(await readArgument(data), undefined),
    }),
  );
}

function runIdsIn({ id, children }: RunTree): string[] {
  return [id, ...children.flatMap(runIdsIn)];
}

/** Finds the only open approval in a run or below it. If `node` is given, only that node's approvals count. */
async function findOpenApproval(
  connection: Connection,
  runId: string,
  node: string | undefined,
): Promise<Approval> {
  const ids = runIdsIn(await connection.api.getTree(runId));
  const open = (await listAll(connection.api.listApprovals)).filter(
    ({ run_id, node_id }) => ids.includes(run_id) && (node === undefined || node_id === node),
  );
  const [only, other] = open;
  if (only && !other) return only;
  const choices = open.map(({ run_id, node_id }) => `${run_id.slice(0, 8)} '${node_id}'`).join(', ');
  throw new PinrunError(
    'APPROVAL_NOT_FOUND',
    only
      ? `The run has several open approvals; name one of: ${choices}.`
      : `The run has no open approval${node === undefined ? '' : ` "${node}"`}.`,
  );
}

interface AnswerOptions extends ConnectOptions {
  response?: string;
}

function answer(
  prefix: string,
  node: string | undefined,
  options: AnswerOptions,
  { approved }: { approved: boolean },
): Promise<void> {
  return controlRun(prefix, options, async (connection, { id }) => {
    const { run_id, node_id, schema } = await findOpenApproval(connection, id, node);
    const read = (argument: string): Promise<Json> =>
      approved ? readValue(argument, schema, 'The response') : readArgument(argument);
    const response = options.response === undefined ? undefined : await read(options.response);
    return connection.api.answerApproval(run_id, node_id, { approved, response });
  });
}

export function approve(prefix: string, node: string | undefined, options: AnswerOptions): Promise<void> {
  return answer(prefix, node, options, { approved: true });
}

export function reject(prefix: string, node: string | undefined, options: AnswerOptions): Promise<void> {
  return answer(prefix, node, options, { approved: false });
}
