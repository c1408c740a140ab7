// Gives a run its final status. The steps are:
//
// 1. If the run is failing or being cancelled, its unfinished nodes are cancelled, and their attempts aborted.
// 2. The run waits until its attempts have ended and its child runs have finished.
// 3. The finalizer runs, and stores the artifacts.
// 4. If the run is failing or being cancelled, its completed nodes are undone one at a time, latest first.
// 5. The final event is emitted.
//
// A forced cancel skips steps 3 and 4, and interrupts them if they have begun.

import { type RunEnding, Failure, isFinished, catchFailure, formatBytes } from '#contracts';
import { withinJsonLimits } from '#language';
import type { EngineContext } from '../context.js';
import { ensureFinalizerFrame, ensureUndoFrame, framesOf } from '../state/frames.js';
import { childRunOf, isNodeFinished, rootOf } from '../state/tree.js';
import type { FailureInfo, Frame, NodeState, RunState } from '../state/types.js';
import { findUnhandledFailure } from './edges.js';
import { buildFrameScope } from './template-scope.js';

/**
 * Returns the latest completed node whose undo has not finished, which may be in a completed child run. It pops the
 * entries above that node from the undo stack. A child that failed or was cancelled has undone its own nodes.
 */
function nextToUndo(run: RunState): NodeState | undefined {
  for (let top = run.undoStack.at(-1); top !== undefined; top = run.undoStack.at(-1)) {
    if (typeof top === 'string') {
      const child = run.tree.runs.get(top);
      const nodeInChild = child?.status === 'completed' ? nextToUndo(child) : undefined;
      if (nodeInChild) return nodeInChild;
    } else if (top.undoFrame?.unfinishedCount !== 0) {
      return top;
    }
    run.undoStack.pop();
  }
  return undefined;
}

/** Unlike `nextToUndo`, this does not pop the stack, as a child run that is still unfinished may yet complete. */
function hasNodesToUndo(run: RunState): boolean {
  return run.undoStack.some((entry) => {
    const child = typeof entry === 'string' ? run.tree.runs.get(entry) : undefined;
    return child ? child.status === 'completed' && hasNodesToUndo(child) : true;
  });
}

/** Returns the finalizer's frame, if the run needs a finalizer and it has not finished. */
function pendingFinalizer(run: RunState): Frame | undefined {
  const frame = run.workspace.writerStarted ? ensureFinalizerFrame(run) : undefined;
  return frame?.unfinishedCount === 0 ? undefined : frame;
}

function isForcedCancel(ending: RunEnding | undefined): boolean {
  return ending?.status === 'cancelled' && ending.force;
}

function cancelFrame(context: EngineContext, frame: Frame | undefined, options: { force: boolean }): void {
  for (const node of frame?.nodes.values() ?? []) {
    if (isNodeFinished(node)) continue;
    abortAttempt(context, node, options);
    context.emit(node.run, { type: 'node.cancelled', payload: { node_id: node.id } });
  }
}

/** Aborts a node's attempt, and cancels the nodes or the child run inside it. The caller sets the node's own status. */
export function abortAttempt(context: EngineContext, node: NodeState, options: { force: boolean }): void {
  if (!node.block.traits.isContainer)
    context.commands.push({ type: 'abort', runId: node.run.id, nodeId: node.id });
  for (const frame of framesOf(node)) cancelFrame(context, frame, options);
  const child = childRunOf(node);
  if (child) failOrCancelRun(context, child, { status: 'cancelled', force: options.force });
}

/** For a forced cancel: stops the work that an ordinary cancel would wait for. */
function killRemainingWork(context: EngineContext, run: RunState, ending: RunEnding): void {
  cancelFrame(context, run.finalizerFrame, { force: true });
  context.commands.push({ type: 'kill', runId: run.id });
  // An undo can be in progress only if the run was already ending.
  const beingUndone = run.ending && nextToUndo(run);
  cancelFrame(context, beingUndone?.undoFrame, { force: true });
  // An undo inside a completed child run is an attempt of that run, so killing this run does not reach it.
  if (beingUndone && beingUndone.run !== run)
    context.commands.push({ type: 'kill', runId: beingUndone.run.id });
  if (run.unfinishedChildCount <= 0) return;
  for (const child of context.tree.runs.values())
    if (child.parent?.run === run) failOrCancelRun(context, child, ending);
}

/** Lets the parent of a finished child run continue. */
function notifyParent(context: EngineContext, run: RunState): void {
  if (!run.parent) return;
  context.unpause(run.parent.run);
  context.enqueue({ type: 'advanceContainer', container: run.parent });
  context.enqueue({ type: 'finishRun', run: run.parent.run });
}

function emitEnding(context: EngineContext, run: RunState, ending: RunEnding): void {
  if (ending.status === 'cancelled')
    context.emit(run, { type: 'run.cancelled', payload: { cancelled_by: ending.cancelled_by } });
  else
    context.emit(run, {
      type: 'run.failed',
      payload: {
        error: ending.error,
        fail_reason: ending.fail_reason,
        failed_node_id: ending.failed_node_id,
      },
    });
  notifyParent(context, run);
}

/**
 * Fails or cancels a run. If the run has to wait for something first, `ending` is journalled so that it survives a
 * crash, and `tryFinishRun` does the rest. The first ending wins, except that a forced cancel replaces any other.
 */
export function failOrCancelRun(context: EngineContext, run: RunState, ending: RunEnding): void {
  if (isFinished(run)) return;
  const force = isForcedCancel(ending);
  const replacesEarlierEnding = force && !isForcedCancel(run.ending);
  if (run.ending && !replacesEarlierEnding) return;

  if (run.parent) context.unpause(run.parent.run);
  cancelFrame(context, run.frame, { force });
  if (force) killRemainingWork(context, run, ending);

  const mustWait = hasWorkInFlight(run) || (!force && needsCleanup(run));
  if (!mustWait) return emitEnding(context, run, ending);
  context.emit(run, { type: 'run.status.changed', payload: { status: 'running', ending } });
  context.enqueue({ type: 'finishRun', run });
}

/** Fails a tree that has stored more than its limit. Its undos and finalizers still run. */
export function failOversizedTree(context: EngineContext, maxBytes: number): void {
  const root = rootOf(context.tree);
  if (root.status === 'pending') return;
  failOrCancelRun(context, root, {
    status: 'failed',
    fail_reason: 'limit_exceeded',
    error: `the run and its children have stored more than ${formatBytes(maxBytes)}; split the work over several runs, or raise PINRUN_MAX_RUN_BYTES`,
    failed_node_id: null,
  });
}

function hasWorkInFlight(run: RunState): boolean {
  return run.attemptsInFlight > 0 || run.unfinishedChildCount > 0;
}

function needsCleanup(run: RunState): boolean {
  return hasNodesToUndo(run) || pendingFinalizer(run) !== undefined;
}

/**
 * For a run whose blocks have all finished. It fails if a node's failure is unhandled, or if `outputs` cannot be
 * rendered.
 */
function completeOrFailRun(context: EngineContext, run: RunState): void {
  const fail = ({ code, message }: FailureInfo, nodeId: string | null): void =>
    failOrCancelRun(context, run, {
      status: 'failed',
      error: message,
      fail_reason: code,
      failed_node_id: nodeId,
    });

  const unhandled =
    findUnhandledFailure(run.frame) ?? (run.finalizerFrame && findUnhandledFailure(run.finalizerFrame));
  if (unhandled) return fail(unhandled, unhandled.nodeId);

  const scope = buildFrameScope(run, run.frame, run.plan.referencedBlocks);
  const outputs = catchFailure(() => withinJsonLimits(run.plan.outputs.render(scope), 'outputs'));
  if (outputs instanceof Failure) return fail(outputs, null);
  context.emit(run, { type: 'run.completed', payload: { outputs } });
  notifyParent(context, run);
}

/** Takes the next of the steps 2 to 5 above, if the run is ready for it. It is enqueued again after each step. */
export function tryFinishRun(context: EngineContext, run: RunState): void {
  if (isFinished(run) || hasWorkInFlight(run)) return;
  if (!run.ending && run.frame.unfinishedCount > 0) return;
  const skipsCleanup = isForcedCancel(run.ending);

  const finalizer = skipsCleanup ? undefined : pendingFinalizer(run);
  if (finalizer) return context.startFrame(run, finalizer);
  if (!run.ending) return completeOrFailRun(context, run);

  const nodeToUndo = skipsCleanup ? undefined : nextToUndo(run);
  if (nodeToUndo) context.startFrame(nodeToUndo.run, ensureUndoFrame(nodeToUndo));
  else emitEnding(context, run, run.ending);
}
