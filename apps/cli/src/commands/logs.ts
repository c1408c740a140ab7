import { paginate } from '#client';
import { type EventPayload, PinrunError, asText } from '#contracts';
import { type ConnectOptions, type Connection, withConnection } from '../connection.js';
import { sanitize, paint, printJson } from '../terminal.js';

/** What is shown of one node. In a child run, `name` starts with the calling nodes, as in `publish/check`. */
interface NodeLog {
  name: string;
  /** The prompts and answers of its model calls. They are collected only for the node that the user has named. */
  conversation: string[];
  lines: string[];
}

function formatSection(heading: string, text: string): string[] {
  return [`--- ${heading} ---`, ...text.trimEnd().split('\n')];
}

function formatCall({ request, answer, error, model, attempt }: EventPayload<'model.called'>): string[] {
  const toolCalls = answer?.tool_calls?.map((call) => `calls ${call.name} ${call.arguments}`) ?? [];
  const answerText = answer ? [answer.text, ...toolCalls].filter(Boolean).join('\n') : undefined;
  return [
    ...request.messages.flatMap(({ role, content }) =>
      formatSection(role === 'user' ? 'prompt' : role, content),
    ),
    ...formatSection(
      `${error === undefined ? 'answer' : 'error'} of ${model}${attempt > 1 ? `, attempt ${attempt}` : ''}`,
      error ?? answerText ?? '(not shown, as the block is moderated)',
    ),
  ];
}

/**
 * Collects the logs of a run's nodes, and then those of its child runs. It reads the events page by page, because a
 * run's outputs may be larger than memory.
 */
async function readLogs(
  connection: Connection,
  runId: string,
  chosenName: string | undefined,
  prefix = '',
): Promise<NodeLog[]> {
  const nodes = new Map<string, NodeLog>();
  const callersByChildId = new Map<string, string>();
  for await (const event of paginate((page) => connection.api.listEvents(runId, page))) {
    // A root's events include copies of its descendants' approvals.
    if (!('node_id' in event.payload) || ('run_id' in event.payload && event.payload.run_id !== runId))
      continue;
    const { node_id } = event.payload;
    const node = nodes.get(node_id) ?? { name: prefix + node_id, conversation: [], lines: [] };
    nodes.set(node_id, node);
    if (event.type === 'node.log') node.lines = node.lines.concat(event.payload.lines);
    if (event.type === 'node.started' && event.payload.child_run_id)
      callersByChildId.set(event.payload.child_run_id, node.name);
    if (node.name !== chosenName) continue;
    if (event.type === 'model.called')
      node.conversation = node.conversation.concat(formatCall(event.payload));
    if (event.type === 'node.completed' && event.payload.reused?.model)
      node.conversation = formatSection('answer, reused from an earlier run', asText(event.payload.output));
  }
  const found = [[...nodes.values()]];
  const lastChildIds = new Map(Array.from(callersByChildId, ([id, caller]) => [caller, id]));
  for (const [id, caller] of callersByChildId) {
    // A `workflow` block that was retried has several child runs. Only the last one goes by the block's name.
    const label =
      lastChildIds.get(caller) === id ? caller : prefix + (await connection.api.getRun(id)).workflow_id;
    found.push(await readLogs(connection, id, chosenName, `${label}/`));
  }
  return found.flat();
}

export function logs(prefix: string, name: string | undefined, options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    const run = await connection.findRun(prefix);
    const nodes = await readLogs(connection, run.id, name);
    const named = nodes.find((node) => node.name === name);
    if (name !== undefined && !named)
      throw new PinrunError('REQUEST_INVALID', `The run has no node "${name}"; "pinrun show" lists them.`);
    const chosen = named
      ? [{ name: named.name, lines: [...named.conversation, ...named.lines] }]
      : nodes.filter(({ lines }) => lines.length > 0);
    if (options.json) return printJson(Object.fromEntries(chosen.map((each) => [each.name, each.lines])));
    for (const each of chosen)
      for (const line of each.lines)
        console.log(`${named ? '' : paint('dim', `${each.name} | `)}${sanitize(line)}`);
    if (chosen.length === 0)
      console.error(
        'No node printed anything. "pinrun logs RUN NODE" shows the prompt and answer of an LLM node.',
      );
  });
}
