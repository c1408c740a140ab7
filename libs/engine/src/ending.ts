import { type Ending, Failure, isFinished, orFailure } from '#contracts';
import { withinJsonLimits } from '#language';
import { unhandledFailure } from './edges.js';
import { closingOf, framesOf, undoFrameOf } from './frames.js';
import { scopeAfter } from './scope.js';
import { type Frame, type NodeState, type RunState, childOf, isSettled } from './state.js';
import type { Step } from './step.js';

/** The last completed node that is not undone yet, looking inside completed children too. */
function nextToUndo(run: RunState): NodeState | undefined {
  for (let last = run.undoTrail.at(-1); last !== undefined; last = run.undoTrail.at(-1)) {
    if (typeof last === 'string') {
      const child = run.tree.runs.get(last);
      const inside = child?.status === 'completed' ? nextToUndo(child) : undefined;
      if (inside) return inside;
    } else if (last.undoFrame?.unsettled !== 0) {
      return last;
    }
    run.undoTrail.pop();
  }
  return undefined;
}

/** The closing frame, if the run has yet to keep its artifacts. */
function dueClosing(run: RunState): Frame | undefined {
  const closing = run.workspace.entered ? closingOf(run) : undefined;
  return closing?.unsettled === 0 ? undefined : closing;
}

function isForced(ending: Ending | undefined): boolean {
  return ending?.status === 'cancelled' && ending.force;
}

function cancelFrame(step: Step, frame: Frame | undefined, force: boolean): void {
  for (const node of frame?.nodes.values() ?? []) {
    if (isSettled(node)) continue;
    stopWork(step, node, force);
    step.emit(node.run, { type: 'node.cancelled', payload: { node_id: node.id } });
  }
}

/** Stops all that a node's attempt has under way. What becomes of the node is the caller's to say. */
export function stopWork(step: Step, node: NodeState, force: boolean): void {
  if (!node.block.traits.isContainer)
    step.commands.push({ type: 'abort', runId: node.run.id, nodeId: node.id });
  for (const frame of framesOf(node)) cancelFrame(step, frame, force);
  const child = childOf(node);
  if (child) endRun(step, child, { status: 'cancelled', force });
}

function finish(step: Step, run: RunState): void {
  if (!run.parent) return;
  step.rouse(run.parent.run);
  step.later({ do: 'review', holder: run.parent });
  step.later({ do: 'conclude', run: run.parent.run });
}

function finishAs(step: Step, run: RunState, ending: Ending): void {
  if (ending.status === 'cancelled')
    step.emit(run, { type: 'run.cancelled', payload: { cancelled_by: ending.cancelled_by } });
  else
    step.emit(run, {
      type: 'run.failed',
      payload: {
        error: ending.error,
        fail_reason: ending.fail_reason,
        failed_node_id: ending.failed_node_id,
      },
    });
  finish(step, run);
}

/** Fails or cancels a run. If attempts must stop or nodes be undone first, the intent is journalled, to outlive a crash. */
export function endRun(step: Step, run: RunState, ending: Ending): void {
  const force = isForced(ending);
  if (isFinished(run) || (run.ending && (!force || isForced(run.ending)))) return;
  if (run.parent) step.rouse(run.parent.run);
  cancelFrame(step, run.frame, force);
  if (force) {
    cancelFrame(step, run.closing, force);
    step.commands.push({ type: 'kill', runId: run.id });
    const undoing = run.ending && nextToUndo(run);
    cancelFrame(step, undoing?.undoFrame, force);
    // An undo inside a completed child is that child's attempt.
    if (undoing && undoing.run !== run) step.commands.push({ type: 'kill', runId: undoing.run.id });
    for (const child of run.openChildren > 0 ? step.tree.runs.values() : [])
      if (child.parent?.run === run) endRun(step, child, ending);
  }

  const mustWait = run.inFlight > 0 || run.openChildren > 0 || (!force && (hasUndo(run) || dueClosing(run)));
  if (!mustWait) return finishAs(step, run, ending);
  step.emit(run, { type: 'run.status.changed', payload: { status: 'running', ending } });
  step.later({ do: 'conclude', run });
}

/** Unlike `nextToUndo`, this leaves the trail alone, as a child that is still open may yet complete. */
function hasUndo(run: RunState): boolean {
  return run.undoTrail.some((entry) => {
    const child = typeof entry === 'string' ? run.tree.runs.get(entry) : undefined;
    return child ? child.status === 'completed' && hasUndo(child) : true;
  });
}

function complete(step: Step, run: RunState): void {
  const fault = unhandledFailure(run.frame) ?? (run.closing && unhandledFailure(run.closing));
  const outputs = fault
    ? undefined
    : orFailure(() =>
        withinJsonLimits(
          run.plan.outputs.render(scopeAfter(run, run.frame, run.plan.referencedBlocks)),
          'outputs',
        ),
      );
  if (outputs && !(outputs instanceof Failure)) {
    step.emit(run, { type: 'run.completed', payload: { outputs } });
    return finish(step, run);
  }
  const cause = fault ?? outputs;
  if (cause)
    endRun(step, run, {
      status: 'failed',
      error: cause.message,
      fail_reason: cause.code,
      failed_node_id: fault?.nodeId ?? null,
    });
}

/** Gives a run its final status, once nothing in it is under way and, if it did not complete, all is undone. */
export function conclude(step: Step, run: RunState): void {
  if (isFinished(run) || run.inFlight > 0 || run.openChildren > 0) return;
  if (!run.ending && run.frame.unsettled > 0) return;
  const closing = isForced(run.ending) ? undefined : dueClosing(run);
  if (closing) return step.enter(run, closing);
  if (!run.ending) return complete(step, run);
  const next = isForced(run.ending) ? undefined : nextToUndo(run);
  if (next) step.enter(next.run, undoFrameOf(next));
  else finishAs(step, run, run.ending);
}
