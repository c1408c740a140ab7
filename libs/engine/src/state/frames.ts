// Creates frames and nodes, and converts between a node's location and its id. Events name a node only by its id, so
// the id has to say which frame the node is in:
//
//   draft             a top-level block, or the finalizer's block
//   stories[2].write  the block `write` in iteration 2 of the loop `stories`
//   ask[claude]       the branch `claude` of the dispatch `ask`
//   publish~undo      the undo of the node `publish`

import { UNDO_SUFFIX, isFinished } from '#contracts';
import type { Block, Graph } from '#language';
import type { JournalValue } from './journal-value.js';
import type { ContainerState, Frame, NodeState, NodeLocation, RunState } from './types.js';
import { NO_USAGE } from './usage.js';

export function createFrame(kind: Frame['kind'], graph: Graph, owner?: NodeState, index = 0): Frame {
  return {
    kind,
    graph,
    owner,
    index,
    nodes: new Map(),
    finishedNeedCounts: new Map(),
    unfinishedCount: graph.blocks.size,
    failedNodes: [],
    output: undefined,
    renderedOutput: undefined,
  };
}

/** Returns the frame of a run's finalizer, or undefined if its workflow has none. */
export function ensureFinalizerFrame(run: RunState): Frame | undefined {
  run.finalizerFrame ??= run.plan.finalizer && createFrame('finalizer', run.plan.finalizer);
  return run.finalizerFrame;
}

export function ensureUndoFrame(node: NodeState): Frame {
  if (!node.block.undo) throw new Error(`node ${node.id} has no undo`);
  return (node.undoFrame ??= createFrame('undo', node.block.undo, node));
}

export function ensureContainerState(container: NodeState): ContainerState {
  return (container.containerState ??= {
    items: undefined,
    frames: [],
    unfinishedFrameCount: 0,
    uncheckedFrames: [],
    outputSize: 0,
    unmeasuredOutputs: [],
    failure: undefined,
  });
}

/** Returns a frame of a loop or a dispatch. If it does not exist yet, it is created, along with any before it. */
export function ensureFrame(container: NodeState, index: number): Frame {
  const { block } = container;
  if (!('graph' in block)) throw new Error(`node ${container.id} holds no blocks`);
  const state = ensureContainerState(container);
  const kind = block.type === 'loop' ? 'iteration' : 'branches';
  for (;;) {
    const frame = state.frames[index];
    if (frame) return frame;
    state.frames.push(createFrame(kind, block.graph, container, state.frames.length));
    state.unfinishedFrameCount++;
  }
}

/** Returns the frames that a loop or a dispatch has so far. Any other node has none. */
export function framesOf(container: NodeState): Frame[] {
  return container.containerState?.frames ?? [];
}

/** Returns a finished iteration's output: that of the loop's `output`, or else that of the iteration's last block. */
export function storedOutputOf({ owner, graph, nodes, output }: Frame): JournalValue | undefined {
  if (owner?.block.type === 'loop' && owner.block.output) return output;
  return nodes.get([...graph.blocks.keys()].at(-1) ?? '')?.output;
}

function formatNodeId({ owner, kind, index }: Frame, blockId: string): string {
  if (!owner) return blockId;
  if (kind === 'iteration') return `${owner.id}[${index}].${blockId}`;
  if (kind === 'branches') return `${owner.id}[${blockId}]`;
  return owner.id + UNDO_SUFFIX;
}

/** The reverse of `formatNodeId`. It creates the frame, if that does not exist yet. */
function resolveNodeId(run: RunState, id: string): { frame: Frame; blockId: string } {
  if (id.endsWith(UNDO_SUFFIX))
    return { frame: ensureUndoFrame(ensureNode(run, id.slice(0, -UNDO_SUFFIX.length))), blockId: 'undo' };
  const openBracket = id.lastIndexOf('[');
  if (openBracket < 0) {
    const finalizerFrame = run.plan.finalizer?.blocks.has(id) ? ensureFinalizerFrame(run) : undefined;
    return { frame: finalizerFrame ?? run.frame, blockId: id };
  }
  const container = ensureNode(run, id.slice(0, openBracket));
  const closeBracket = id.lastIndexOf(']');
  const inBrackets = id.slice(openBracket + 1, closeBracket);
  return container.block.type === 'loop'
    ? { frame: ensureFrame(container, Number(inBrackets)), blockId: id.slice(closeBracket + '].'.length) }
    : { frame: ensureFrame(container, 0), blockId: inBrackets };
}

export function locationOf(run: RunState, frame: Frame, block: Block): NodeLocation {
  return { run, frame, block, id: formatNodeId(frame, block.id) };
}

/** Returns the node with this id. A node is created here, when the first event names it. */
export function ensureNode(run: RunState, id: string): NodeState {
  const existing = run.nodes.get(id);
  if (existing) return existing;
  const { frame, blockId } = resolveNodeId(run, id);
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
    clockStoppedAtMs: undefined,
    isSuspended: false,
    finishedAt: undefined,
    dueAt: undefined,
    output: undefined,
    exit: undefined,
    failure: undefined,
    skipCause: undefined,
    assertions: undefined,
    reused: false,
    undone: false,
    mayBeUndone: false,
    model: undefined,
    truncated: false,
    usage: NO_USAGE,
    totalUsage: NO_USAGE,
    conversation: undefined,
    openCalls: undefined,
    correction: undefined,
    deltaCount: 0,
    approvalEventId: undefined,
    approvalAnswer: undefined,
    childRunId: undefined,
    containerState: undefined,
    undoFrame: undefined,
    activity: { busy: 0, retrying: 0, paused: 0, awaitingAnswer: 0 },
    heartbeatAt: undefined,
    taskBytes: 0,
  };
  run.nodes.set(id, node);
  frame.nodes.set(blockId, node);
  run.tree.nodeCount++;
  return node;
}

/** Whether a frame is an undo or a finalizer, which run when the run's ordinary work is over. */
export function isCleanupFrame({ kind }: Frame): boolean {
  return kind === 'undo' || kind === 'finalizer';
}

/** Whether new nodes may start in a frame. An undo may start even in a completed run, when an ancestor is undone. */
export function acceptsNewNodes(run: RunState, frame: Frame): boolean {
  if (frame.kind === 'undo') return true;
  if (frame.kind === 'finalizer') return !isFinished(run);
  return frame.owner ? frame.owner.status === 'running' : !run.ending && !isFinished(run);
}

/** Whether all of a block's needs have finished, and the block has no node yet. */
export function isReady(frame: Frame, block: Block): boolean {
  const finishedNeeds = frame.finishedNeedCounts.get(block.id) ?? 0;
  return finishedNeeds === block.neededBlocks.length && !frame.nodes.has(block.id);
}
