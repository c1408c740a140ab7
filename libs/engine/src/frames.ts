import { isFinished } from '#contracts';
import type { Block, Graph } from '#language';
import type { Frame, Inside, NodeState, Place, RunState } from './state.js';
import { NO_USAGE } from './usage.js';

const UNDO_SUFFIX = '~undo';

/** The frame that keeps a run's artifacts, if its workflow names any. */
export function closingOf(run: RunState): Frame | undefined {
  return (run.closing ??= run.plan.finalizer && newFrame('closing', run.plan.finalizer));
}

export function newFrame(kind: Frame['kind'], graph: Graph, owner?: NodeState, index = 0): Frame {
  return {
    kind,
    graph,
    owner,
    index,
    nodes: new Map(),
    settledNeeds: new Map(),
    unsettled: graph.blocks.size,
    failed: [],
    output: undefined,
  };
}

export function insideOf(holder: NodeState): Inside {
  return (holder.inside ??= {
    items: [],
    frames: [],
    open: 0,
    unreviewed: [],
    outputSize: 0,
    fault: undefined,
  });
}

/** A holder's frame, made if need be, together with those before it. */
export function frameAt(holder: NodeState, index: number): Frame {
  const { block } = holder;
  if (!('graph' in block)) throw new Error(`node ${holder.id} holds no blocks`);
  const inside = insideOf(holder);
  for (;;) {
    const frame = inside.frames[index];
    if (frame) return frame;
    inside.frames.push(
      newFrame(block.type === 'loop' ? 'pass' : 'branches', block.graph, holder, inside.frames.length),
    );
    inside.open++;
  }
}

export function undoFrameOf(node: NodeState): Frame {
  if (!node.block.undo) throw new Error(`node ${node.id} has no undo`);
  return (node.undoFrame ??= newFrame('undo', node.block.undo, node));
}

export function placeOf(run: RunState, frame: Frame, block: Block): Place {
  const { owner, kind, index } = frame;
  let id = block.id;
  if (owner)
    id = owner.id + (kind === 'pass' ? `[${index}].${id}` : kind === 'branches' ? `[${id}]` : UNDO_SUFFIX);
  return { run, frame, block, id };
}

/** The reverse of `placeOf`. */
function locate(run: RunState, id: string): { frame: Frame; blockId: string } {
  if (id.endsWith(UNDO_SUFFIX))
    return { frame: undoFrameOf(nodeAt(run, id.slice(0, -UNDO_SUFFIX.length))), blockId: 'undo' };
  const open = id.lastIndexOf('[');
  if (open < 0)
    return { frame: (run.plan.finalizer?.blocks.has(id) && closingOf(run)) || run.frame, blockId: id };
  const holder = nodeAt(run, id.slice(0, open));
  const close = id.lastIndexOf(']');
  const inBrackets = id.slice(open + 1, close);
  return holder.block.type === 'loop'
    ? { frame: frameAt(holder, Number(inBrackets)), blockId: id.slice(close + 2) }
    : { frame: frameAt(holder, 0), blockId: inBrackets };
}

/** A node comes into being with the first event that names it. */
export function nodeAt(run: RunState, id: string): NodeState {
  const known = run.nodes.get(id);
  if (known) return known;
  const { frame, blockId } = locate(run, id);
  const block = frame.graph.blocks.get(blockId);
  if (!block)
    throw new Error(`the journal of run ${run.id} names node ${id}, which its workflow does not have`);
  const node: NodeState = {
    run,
    frame,
    block,
    id,
    position: run.nodes.size,
    status: 'new',
    attempt: 0,
    hash: undefined,
    startedAt: undefined,
    attemptStartedAt: undefined,
    finishedAt: undefined,
    dueAt: undefined,
    output: undefined,
    exit: undefined,
    failure: undefined,
    skipCause: undefined,
    assertions: undefined,
    reused: false,
    undone: false,
    model: undefined,
    truncated: false,
    usage: NO_USAGE,
    spent: NO_USAGE,
    answers: undefined,
    correction: undefined,
    deltaCount: 0,
    approvalEvent: undefined,
    answer: undefined,
    childId: undefined,
    inside: undefined,
    undoFrame: undefined,
    load: { busy: 0, retrying: 0, paused: 0, asking: 0 },
    heartbeatAt: undefined,
  };
  run.nodes.set(id, node);
  frame.nodes.set(blockId, node);
  run.tree.nodeCount++;
  return node;
}

/** Whether new nodes may start in a frame. */
export function isOpen(run: RunState, frame: Frame): boolean {
  if (frame.kind === 'undo') return true;
  if (frame.kind === 'closing') return !isFinished(run);
  return frame.owner ? frame.owner.status === 'running' : !run.ending && !isFinished(run);
}

export function isReady(frame: Frame, block: Block): boolean {
  return (frame.settledNeeds.get(block.id) ?? 0) === block.neededBlocks.length && !frame.nodes.has(block.id);
}

export function framesOf(holder: NodeState): Frame[] {
  return holder.inside?.frames ?? [];
}
