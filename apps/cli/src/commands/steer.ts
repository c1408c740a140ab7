import { listAll } from '#client';
import { type Approval, type Json, PinrunError, type Run, type RunTree } from '#contracts';
import { type ConnectOptions, type Connection, withConnection } from '../connection.js';
import { convert, readArgument, readValue } from '../inputs.js';
import { summaryOf } from '../live/follow.js';
import { printJson } from '../terminal.js';

function steer(
  prefix: string,
  options: ConnectOptions,
  act: (connection: Connection, run: Run) => Promise<Run>,
): Promise<void> {
  return withConnection(options, true, async (connection) => {
    let run = await act(connection, await connection.run(prefix));
    // With no server, the tree gets only as far as this process takes it.
    for (let goesOn = connection.isOwn; goesOn; goesOn = run.status === 'running')
      run = await connection.api.getRun(run.root_run_id ?? run.id, { wait: 1 });
    if (options.json) printJson(run);
    else console.log(summaryOf(run));
  });
}

export function cancel(prefix: string, options: ConnectOptions & { force?: boolean }): Promise<void> {
  return steer(prefix, options, (connection, { id }) =>
    connection.api.cancelRun(id, { force: options.force }),
  );
}

export function signal(
  prefix: string,
  name: string,
  data: string | undefined,
  options: ConnectOptions,
): Promise<void> {
  return steer(prefix, options, async (connection, { id }) =>
    connection.api.sendSignal(id, name, {
      data: data === undefined ? null : convert(await readArgument(data), undefined),
    }),
  );
}

function idsIn({ id, children }: RunTree): string[] {
  return [id, ...children.flatMap(idsIn)];
}

/** The one open approval in a run or below it, or the one of that node. */
async function openApproval(
  connection: Connection,
  runId: string,
  node: string | undefined,
): Promise<Approval> {
  const ids = idsIn(await connection.api.getTree(runId));
  const open = (await listAll(connection.api.listApprovals)).filter(
    ({ run_id, node_id }) => ids.includes(run_id) && node_id === (node ?? node_id),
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

export function answer(
  prefix: string,
  node: string | undefined,
  approved: boolean,
  options: ConnectOptions & { response?: string },
): Promise<void> {
  return steer(prefix, options, async (connection, { id }) => {
    const { run_id, node_id, schema } = await openApproval(connection, id, node);
    const read = (written: string): Promise<Json> =>
      approved ? readValue(written, schema, 'The response') : readArgument(written);
    const response = options.response === undefined ? undefined : await read(options.response);
    return connection.api.answerApproval(run_id, node_id, { approved, response });
  });
}
