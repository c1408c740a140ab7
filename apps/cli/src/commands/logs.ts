import { PinrunError, type RunReport, type RunNode, asText, eventSchema, getOwn } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { sanitize, paint, printJson } from '../terminal.js';

/** A node, with the report of its run. In a child run, `name` starts with the calling nodes, as in `publish/check`. */
interface NamedNode {
  name: string;
  node: RunNode;
  report: RunReport;
}

function flattenNodes(report: RunReport, prefix = ''): NamedNode[] {
  const callerOf = (child: RunReport): string =>
    report.nodes.find((node) => node.child_run_id === child.run.id)?.node_id ?? child.run.workflow_id;
  return [
    ...report.nodes.map((node) => ({ name: prefix + node.node_id, node, report })),
    ...report.children.flatMap((child) => flattenNodes(child, `${prefix}${callerOf(child)}/`)),
  ];
}

function logLinesOf({ node: { node_id }, report: { logs: byNode } }: NamedNode): string[] {
  return getOwn(byNode, node_id) ?? [];
}

function formatSection(heading: string, text: string): string[] {
  return [`--- ${heading} ---`, ...text.trimEnd().split('\n')];
}

/** Formats the prompts and answers of a node's model calls, call by call. */
function formatConversation({ node, report }: NamedNode): string[] {
  const calls = report.model_calls.filter((payload) => payload['node_id'] === node.node_id);
  if (node.reused && node.model !== null)
    return formatSection('answer, reused from an earlier run', asText(node.output));
  return calls.flatMap((payload) => {
    const event = eventSchema.parse({ type: 'model.called', payload });
    if (event.type !== 'model.called') return [];
    const { request, answer, error, model, attempt } = event.payload;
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
  });
}

export function logs(prefix: string, name: string | undefined, options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    const run = await connection.findRun(prefix);
    const nodes = flattenNodes(await connection.api.getReport(run.id));
    const named = nodes.find((each) => each.name === name);
    if (name !== undefined && !named)
      throw new PinrunError('REQUEST_INVALID', `The run has no node "${name}"; "pinrun show" lists them.`);
    const chosen = named
      ? [{ name: named.name, lines: [...formatConversation(named), ...logLinesOf(named)] }]
      : nodes
          .map((each) => ({ name: each.name, lines: logLinesOf(each) }))
          .filter(({ lines }) => lines.length > 0);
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
