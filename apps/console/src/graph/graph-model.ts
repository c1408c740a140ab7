import type { GraphView } from '#contracts';
import { type NodeAddress, type RunData, heartbeatOf, usageOf } from '../run/run-data.js';
import type { NodeTrace } from '../run/trace.js';
import type { Status } from '../ui/status.js';

/** One box of the graph. It holds only primitives, so a shallow comparison shows whether it must be rendered again. */
export type Card = {
  runId: string;
  nodeId: string;
  /** The same in every pass of a loop, so that showing another pass does not change the layout. */
  key: string;
  label: string;
  type: string;
  description: string | null;
  /** Undefined in a workflow's graph, which has no run. */
  status: Status | undefined;
  isSelected: boolean;
  attempt: number;
  startedAt: number | undefined;
  finishedAt: number | undefined;
  heartbeatAt: number | undefined;
  usd: number | null | undefined;
  mark: string | undefined;
  childRunId: string | undefined;
  /** Whether the card is expanded. Undefined if it has neither inner blocks nor a child run. */
  isOpen: boolean | undefined;
  /** For a loop: the index of the pass that is shown, and the number of passes. */
  pass: number;
  passes: number;
};

export interface GraphEdge {
  id: string;
  from: string;
  to: string;
  exit: string | null;
  state: 'plain' | 'taken' | 'untaken';
}

/** The cards and edges to draw. An expanded card has a model of its own `inside`. */
export interface GraphModel {
  items: { card: Card; inside: GraphModel | undefined }[];
  edges: GraphEdge[];
}

/** What the user has selected, collapsed and expanded. */
export interface GraphViewState {
  selected: NodeAddress | undefined;
  /** `collapsed` and `passes` are keyed by a card's `key`. */
  collapsed: ReadonlySet<string>;
  passes: ReadonlyMap<string, number>;
  /** The run, and its child runs that are expanded. */
  runDataById: ReadonlyMap<string, RunData>;
}

function edgeState(
  exit: string | null,
  from: NodeTrace | undefined,
  to: NodeTrace | undefined,
): GraphEdge['state'] {
  if (from?.finishedAt === undefined) return 'plain';
  if (exit === null) {
    const isTaken = from.status !== 'skipped' && to !== undefined && to.status !== 'skipped';
    return isTaken ? 'taken' : 'untaken';
  }
  const isExitTaken = exit === 'error' ? from.status === 'failed' : from.exit === exit;
  return isExitTaken ? 'taken' : 'untaken';
}

/** Returns the pass of a loop that contains the selected node, if one does. */
function passContaining(loop: NodeAddress, selected: NodeAddress | undefined): number | undefined {
  if (selected?.runId !== loop.runId || !selected.nodeId.startsWith(`${loop.nodeId}[`)) return undefined;
  return Number.parseInt(selected.nodeId.slice(loop.nodeId.length + 1));
}

/** Builds the model of a workflow's blocks, with the state of a run's nodes if `runData` is given. */
export function buildGraphModel(
  graph: GraphView,
  runData: RunData | undefined,
  viewState: GraphViewState,
  prefix = '',
): GraphModel {
  const { selected } = viewState;
  const runId = runData?.runId ?? '';
  const containers = new Set(graph.blocks.map((block) => block.parent));
  const top: GraphModel = { items: [], edges: [] };
  const expanded = new Map<string | null, { model: GraphModel; nodeIdPrefix: string }>([
    [null, { model: top, nodeIdPrefix: '' }],
  ]);
  const placed = new Map<string, { model: GraphModel; node: NodeTrace | undefined }>();

  // A container comes before the blocks inside it.
  for (const block of graph.blocks) {
    const parent = expanded.get(block.parent);
    if (!parent) continue;
    const key = prefix + block.id;
    const localId = block.id.slice(block.parent?.length ?? 0);
    const nodeId = parent.nodeIdPrefix + localId;
    const node = runData?.trace.nodes.get(nodeId);
    const passes = runData?.trace.passes.get(nodeId) ?? 0;
    const wantedPass = viewState.passes.get(key) ?? passContaining({ runId, nodeId }, selected) ?? passes;
    const pass = Math.max(0, Math.min(wantedPass, passes - 1));

    let inside: GraphModel | undefined;
    const child = viewState.runDataById.get(node?.childRunId ?? '');
    if (child?.graph) inside = buildGraphModel(child.graph, child, viewState, `${key}/`);
    else if (containers.has(block.id) && !viewState.collapsed.has(key)) {
      inside = { items: [], edges: [] };
      expanded.set(block.id, {
        model: inside,
        nodeIdPrefix: block.type === 'loop' ? `${nodeId}[${pass}]` : nodeId,
      });
    }

    const isExpandable = containers.has(block.id) || Boolean(node?.childRunId);
    const card: Card = {
      key,
      runId,
      nodeId,
      label: localId.replaceAll(/[.[\]]/g, ''),
      type: block.type,
      description: block.description,
      status: runData && (node ? runData.trace.statusOf(node) : 'unreached'),
      isSelected: selected?.runId === runId && selected.nodeId === nodeId,
      attempt: node?.attempts.at(-1)?.number ?? 0,
      startedAt: node?.startedAt,
      finishedAt: node?.startedAt === undefined ? undefined : (node.finishedAt ?? runData?.replayTime),
      heartbeatAt: runData && node && heartbeatOf(runData, node),
      usd: runData && node && usageOf(runData, node)?.usd,
      mark: node?.mark,
      childRunId: node?.childRunId,
      isOpen: isExpandable ? inside !== undefined : undefined,
      pass,
      passes,
    };
    parent.model.items.push({ card, inside });
    placed.set(block.id, { model: parent.model, node });
  }

  for (const [index, { from, to, exit }] of graph.edges.entries()) {
    const [start, end] = [placed.get(from), placed.get(to)];
    if (!start || start.model !== end?.model) continue;
    const state = edgeState(exit, start.node, end.node);
    start.model.edges.push({ id: prefix + index, from: prefix + from, to: prefix + to, exit, state });
  }
  return top;
}
