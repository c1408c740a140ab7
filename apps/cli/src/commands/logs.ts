import { PinrunError, type Report, type RunNode, asText, eventSchema } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { harmless, paint, printJson } from '../terminal.js';

/** A node, with the report of the run that it is in. `name` has the nodes that called that run in front. */
interface NamedNode {
  name: string;
  node: RunNode;
  report: Report;
}

function allNodes(report: Report, prefix = ''): NamedNode[] {
  const callerOf = (child: Report): string =>
    report.nodes.find((node) => node.child_run_id === child.run.id)?.node_id ?? child.run.workflow_id;
  return [
    ...report.nodes.map((node) => ({ name: prefix + node.node_id, node, report })),
    ...report.children.flatMap((child) => allNodes(child, `${prefix}${callerOf(child)}/`)),
  ];
}

function printedBy({ node: { node_id }, report: { logs: byNode } }: NamedNode): string[] {
  return Object.hasOwn(byNode, node_id) ? (byNode[node_id] ?? []) : [];
}

function section(heading: string, text: string): string[] {
  return [`--- ${heading} ---`, ...text.trimEnd().split('\n')];
}

/** What a node's model was asked and what it answered, call by call. */
function conversationOf({ node, report }: NamedNode): string[] {
  const calls = report.model_calls.filter((payload) => payload['node_id'] === node.node_id);
  if (node.reused && node.model !== null)
    return section('answer, reused from an earlier run', asText(node.output));
  return calls.flatMap((payload) => {
    const event = eventSchema.parse({ type: 'model.called', payload });
    if (event.type !== 'model.called') return [];
    const { request, answer, error, model, attempt } = event.payload;
    const toolCalls = answer?.tool_calls?.map((call) => `calls ${call.name} ${call.arguments}`) ?? [];
    const said = answer ? [answer.text, ...toolCalls].filter(Boolean).join('\n') : undefined;
    return [
      ...request.messages.flatMap(({ role, content }) => section(role === 'user' ? 'prompt' : role, content)),
      ...section(
        `${error === undefined ? 'answer' : 'error'} of ${model}${attempt > 1 ? `, attempt ${attempt}` : ''}`,
        error ?? said ?? '(not shown, as the block is moderated)',
      ),
    ];
  });
}

export function logs(prefix: string, name: string | undefined, options: ConnectOptions): Promise<void> {
  return withConnection(options, false, async (connection) => {
    const run = await connection.run(prefix);
    const nodes = allNodes(await connection.api.getReport(run.id));
    const named = nodes.find((each) => each.name === name);
    if (name !== undefined && !named)
      throw new PinrunError('REQUEST_INVALID', `The run has no node "${name}"; "pinrun show" lists them.`);
    const chosen = named
      ? [{ name: named.name, lines: [...conversationOf(named), ...printedBy(named)] }]
      : nodes
          .map((each) => ({ name: each.name, lines: printedBy(each) }))
          .filter(({ lines }) => lines.length > 0);
    if (options.json) return printJson(Object.fromEntries(chosen.map((each) => [each.name, each.lines])));
    for (const each of chosen)
      for (const line of each.lines)
        console.log(`${named ? '' : paint('dim', `${each.name} | `)}${harmless(line)}`);
    if (chosen.length === 0)
      console.error(
        'No node printed anything. "pinrun logs RUN NODE" shows the prompt and answer of an LLM node.',
      );
  });
}
