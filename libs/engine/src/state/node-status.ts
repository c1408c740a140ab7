// Changes a node's status for the fold, and updates the counters that depend on it. With these counters, no decision
// has to scan a run's nodes to see whether a block is ready, a frame is finished or a run can pause.

import type { RunNode } from '#contracts';
import { containerOf, isNodeFinished, markUnsaved, selfAndAncestors } from './tree.js';
import type { ActivityCounts, NodeState } from './types.js';

// What one node adds to the counts above it. These objects are compared by identity.
const NOT_COUNTED: ActivityCounts = { busy: 0, retrying: 0, paused: 0, awaitingAnswer: 0 };
const BUSY: ActivityCounts = { ...NOT_COUNTED, busy: 1 };
const RETRYING: ActivityCounts = { ...BUSY, retrying: 1 };
const WAITING_FOR_TIME: ActivityCounts = { ...NOT_COUNTED, paused: 1 };
const AWAITING_ANSWER: ActivityCounts = { ...NOT_COUNTED, paused: 1, awaitingAnswer: 1 };

function ownActivity({ status, block }: NodeState): ActivityCounts {
  if (status === 'paused') return block.traits.waitsFor === 'time' ? WAITING_FOR_TIME : AWAITING_ANSWER;
  if (status === 'running') return block.traits.isContainer ? NOT_COUNTED : BUSY;
  if (status === 'retrying') return RETRYING;
  return status === 'pending' ? BUSY : NOT_COUNTED;
}

function adjustCounts(total: ActivityCounts, before: ActivityCounts, after: ActivityCounts): void {
  total.busy += after.busy - before.busy;
  total.retrying += after.retrying - before.retrying;
  total.paused += after.paused - before.paused;
  total.awaitingAnswer += after.awaitingAnswer - before.awaitingAnswer;
}

/** Whether at least one node is paused, and none is busy. */
export function isOnlyPaused(activity: ActivityCounts): boolean {
  return activity.busy === 0 && activity.paused > 0;
}

/** The status that users see. A running container is shown as paused while all the work left inside it is paused. */
export function displayStatus(node: NodeState): RunNode['status'] {
  if (node.status === 'new') return 'pending';
  return node.status === 'running' && isOnlyPaused(node.activity) ? 'paused' : node.status;
}

/** Updates the counts of all containers and runs above a node, and marks those whose stored record may change. */
function propagateActivity(node: NodeState, before: ActivityCounts, after: ActivityCounts): void {
  for (let container = containerOf(node); container; container = containerOf(container)) {
    const wasPaused = isOnlyPaused(container.activity);
    adjustCounts(container.activity, before, after);
    if (wasPaused !== isOnlyPaused(container.activity)) markUnsaved(container.run, container);
  }
  for (const run of selfAndAncestors(node.run)) {
    adjustCounts(run.activity, before, after);
    if (before.paused !== after.paused) markUnsaved(run);
  }
}

/** Counts a finished node in its frame. If it was the frame's last, this counts the frame in its container. */
function countFinishedNode(node: NodeState): void {
  const { frame, block } = node;
  for (const { id } of frame.graph.dependents.get(block.id) ?? [])
    frame.finishedNeedCounts.set(id, (frame.finishedNeedCounts.get(id) ?? 0) + 1);
  if (node.status === 'failed') frame.failedNodes.push(node);
  frame.unfinishedCount--;

  const containerState = frame.kind === 'undo' ? undefined : frame.owner?.containerState;
  if (frame.unfinishedCount > 0 || !containerState) return;
  containerState.unfinishedFrameCount--;
  containerState.uncheckedFrames.push(frame);
}

export function setTaskBytes(node: NodeState, bytes: number): void {
  node.run.tree.taskBytes += bytes - node.taskBytes;
  node.taskBytes = bytes;
}

/** Sets a node's status, and updates everything that follows from it. */
export function setStatus(node: NodeState, status: RunNode['status'], at: number): void {
  const { run, block } = node;
  // A `workflow` node's attempt is over. Its child run may have nodes to undo, whatever becomes of the node itself.
  if (node.status === 'running' && node.childRunId !== undefined) run.undoStack.push(node.childRunId);
  const before = ownActivity(node);
  node.status = status;
  const after = ownActivity(node);
  if (before !== after) propagateActivity(node, before, after);

  if (after === AWAITING_ANSWER && block.traits.waitsFor === 'signal') run.tree.signalWaits.add(node);
  else if (before === AWAITING_ANSWER) run.tree.signalWaits.delete(node);
  // The attempt's timeout keeps running while the node is paused.
  if (status !== 'paused') {
    node.dueAt = undefined;
    node.approvalEventId = undefined;
  }
  if (status !== 'pending' && status !== 'running') setTaskBytes(node, 0);
  if (!isNodeFinished(node)) return;

  node.finishedAt = at;
  node.conversation = undefined;
  if (status === 'completed' && block.undo) run.undoStack.push(node);
  countFinishedNode(node);
}
