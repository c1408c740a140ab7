import type { GraphView } from '#contracts';
import { type NodeAddress, type Source, heartbeatOf, usageOf } from '../run/sources.js';
import type { NodeTrace } from '../run/trace.js';
import type { Status } from '../ui/status.js';

/** One box of the graph. It holds only plain values, so that an unchanged one is known and not drawn again. */
export type Card = {
  runId: string;
  nodeId: string;
  /** The same in every pass of a loop, so that turning to another moves nothing. */
  key: string;
  label: string;
  type: string;
  description: string | null;
  /** Nothing, in a workflow's own graph. */
  status: Status | undefined;
  isSelected: boolean;
  attempt: number;
  startedAt: number | undefined;
  finishedAt: number | undefined;
  heartbeatAt: number | undefined;
  usd: number | null | undefined;
  mark: string | undefined;
  childRunId: string | undefined;
  /** Nothing, if there is nothing inside. */
  isOpen: boolean | undefined;
  pass: number;
  passes: number;
};

export interface Wire {
  id: string;
  from: string;
  to: string;
  exit: string | null;
  state: 'plain' | 'taken' | 'untaken';
}

export interface Scene {
  items: { card: Card; inside: Scene | undefined }[];
  wires: Wire[];
}

/** What the reader has opened and chosen. */
export interface Outlook {
  selected: NodeAddress | undefined;
  /** By a card's key. */
  closed: ReadonlySet<string>;
  passes: ReadonlyMap<string, number>;
  /** The run, and its children that are open. */
  sources: ReadonlyMap<string, Source>;
}

function stateOf(exit: string | null, from: NodeTrace | undefined, to: NodeTrace | undefined): Wire['state'] {
  if (from?.finishedAt === undefined) return 'plain';
  if (exit === null)
    return from.status === 'skipped' || to?.status === 'skipped' || !to ? 'untaken' : 'taken';
  return (exit === 'error' ? from.status === 'failed' : from.exit === exit) ? 'taken' : 'untaken';
}

/** The pass that holds the selected node, if one does. */
function passHolding(loop: NodeAddress, selected: NodeAddress | undefined): number | undefined {
  if (selected?.runId !== loop.runId || !selected.nodeId.startsWith(`${loop.nodeId}[`)) return undefined;
  return Number.parseInt(selected.nodeId.slice(loop.nodeId.length + 1));
}

/** A workflow's blocks, with the state of a run's nodes if there is a `source`. */
export function sceneOf(graph: GraphView, source: Source | undefined, outlook: Outlook, prefix = ''): Scene {
  const { selected } = outlook;
  const runId = source?.runId ?? '';
  const holders = new Set(graph.blocks.map((block) => block.parent));
  const top: Scene = { items: [], wires: [] };
  const opened = new Map<string | null, { scene: Scene; stem: string }>([[null, { scene: top, stem: '' }]]);
  const placed = new Map<string, { scene: Scene; node: NodeTrace | undefined }>();

  // A holder comes before the blocks inside it.
  for (const block of graph.blocks) {
    const around = opened.get(block.parent);
    if (!around) continue;
    const key = prefix + block.id;
    const local = block.id.slice(block.parent?.length ?? 0);
    const nodeId = around.stem + local;
    const node = source?.trace.nodes.get(nodeId);
    const passes = source?.trace.passes.get(nodeId) ?? 0;
    const wantedPass = outlook.passes.get(key) ?? passHolding({ runId, nodeId }, selected) ?? passes;
    const pass = Math.max(0, Math.min(wantedPass, passes - 1));

    let inside: Scene | undefined;
    const child = outlook.sources.get(node?.childRunId ?? '');
    if (child?.graph) inside = sceneOf(child.graph, child, outlook, `${key}/`);
    else if (holders.has(block.id) && !outlook.closed.has(key)) {
      inside = { items: [], wires: [] };
      opened.set(block.id, { scene: inside, stem: block.type === 'loop' ? `${nodeId}[${pass}]` : nodeId });
    }

    const card: Card = {
      key,
      runId,
      nodeId,
      label: local.replaceAll(/[.[\]]/g, ''),
      type: block.type,
      description: block.description,
      status: source && (node ? source.trace.statusOf(node) : 'unreached'),
      isSelected: selected?.runId === runId && selected.nodeId === nodeId,
      attempt: node?.attempts.at(-1)?.number ?? 0,
      startedAt: node?.startedAt,
      finishedAt: node?.startedAt === undefined ? undefined : (node.finishedAt ?? source?.frozenAt),
      heartbeatAt: source && node && heartbeatOf(source, node),
      usd: source && node && usageOf(source, node)?.usd,
      mark: node?.mark,
      childRunId: node?.childRunId,
      isOpen: holders.has(block.id) || node?.childRunId ? inside !== undefined : undefined,
      pass,
      passes,
    };
    around.scene.items.push({ card, inside });
    placed.set(block.id, { scene: around.scene, node });
  }

  for (const [index, { from, to, exit }] of graph.edges.entries()) {
    const [start, end] = [placed.get(from), placed.get(to)];
    if (!start || start.scene !== end?.scene) continue;
    const state = stateOf(exit, start.node, end.node);
    start.scene.wires.push({ id: prefix + index, from: prefix + from, to: prefix + to, exit, state });
  }
  return top;
}
