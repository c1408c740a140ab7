import { paginate } from '#client';
import { type Run, type RunNode, asText } from '#contracts';
import { BLOCK_DEFINITIONS } from '#language';
import type { Connection } from './connection.js';
import { sanitize, paint } from './terminal.js';

/**
 * For a run without outputs, prints what its last blocks gave. It goes to stderr, as stdout is for the outputs,
 * which programs read.
 */
export async function printLastAnswers(connection: Connection, run: Run): Promise<void> {
  const { graph } = await connection.api.getDefinition(run.id);
  const topLevel = new Set(graph.blocks.filter(({ parent }) => parent === null).map(({ id }) => id));
  const answers: RunNode[] = [];
  for await (const node of paginate((page) => connection.api.listNodes(run.id, page))) {
    const isContent = node.status === 'completed' && !BLOCK_DEFINITIONS.get(node.block_type)?.controlsFlow;
    if (isContent && topLevel.has(node.node_id)) answers.push(node);
  }
  const needsOf = new Map<string, string[]>();
  for (const { from, to } of graph.edges) needsOf.set(to, [...(needsOf.get(to) ?? []), from]);
  const upstream = new Set(answers.flatMap(({ node_id }) => needsOf.get(node_id) ?? []));
  for (const id of upstream) for (const need of needsOf.get(id) ?? []) upstream.add(need);

  console.error('The workflow has no "outputs". Its last blocks gave:');
  for (const { node_id, output } of answers.filter((node) => !upstream.has(node.node_id)))
    console.error(`\n${paint('bold', `${node_id}:`, process.stderr)}\n${sanitize(asText(output))}`);
}
