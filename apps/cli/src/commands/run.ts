import type { Run, WorkflowView } from '#contracts';
import { type ConnectOptions, type Connection, withConnection } from '../connection.js';
import { sendDraft } from '../draft.js';
import { readInputs } from '../inputs.js';
import { follow } from '../live/follow.js';
import { printJson } from '../terminal.js';

interface StartOptions extends ConnectOptions {
  detach?: boolean;
}

function start(options: StartOptions, begin: (connection: Connection) => Promise<Run>): Promise<void> {
  return withConnection(options, !options.detach, async (connection) => {
    const begun = await begin(connection);
    if (options.detach) {
      if (connection.isOwn) console.error('No server is up, so the run waits for "pinrun serve".');
      return options.json ? printJson(begun) : console.log(begun.id);
    }
    const ended = await follow(connection, begun);
    if (options.json || ended.outputs) printJson(options.json ? ended : ended.outputs);
    process.exitCode = ended.status === 'completed' ? 0 : 1;
  });
}

export function run(
  id: string,
  options: StartOptions & { input?: string[]; draft?: boolean },
): Promise<void> {
  return start(options, async (connection) => {
    const branch = options.draft ? await sendDraft(connection, id, options) : undefined;
    const workflow = await connection.get<WorkflowView>(`/api/workflows/${encodeURIComponent(id)}`, {
      ref: branch,
    });
    return connection.send('POST', '/api/runs', {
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
    connection.send('POST', `/api/runs/${(await connection.run(prefix)).id}/resume`, { branch, from }),
  );
}
