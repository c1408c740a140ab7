// Handles the inputs about an attempt that an executor carries out: it has started, it has something to record, and it
// has ended. They can arrive after the engine has given up on the attempt, for example after a timeout or a cancel.

import { type EventBody, isFinished } from '#contracts';
import type { EngineContext } from '../context.js';
import type { Observation, Outcome, AttemptRef } from '../protocol.js';
import { selfAndAncestors } from '../state/tree.js';
import type { NodeState, TreeState } from '../state/types.js';
import { findOverruns } from './budget.js';
import { type CheckedOutcome, checkOutcome } from './check-outcome.js';
import { endAttempt } from './finish-node.js';
import { failOrCancelRun } from './finish-run.js';
import { markStarted } from './start-node.js';

export function requireNode(tree: TreeState, { runId, nodeId }: AttemptRef): NodeState {
  const node = tree.runs.get(runId)?.nodes.get(nodeId);
  if (!node) throw new Error(`there is no node ${runId}:${nodeId}`);
  return node;
}

function isCurrentAttempt(
  node: NodeState,
  attemptRef: AttemptRef,
  expectedStatus: 'pending' | 'running',
): boolean {
  return node.status === expectedStatus && node.attempt === attemptRef.attempt;
}

export function onAttemptStarted(context: EngineContext, attemptRef: AttemptRef): void {
  const node = requireNode(context.tree, attemptRef);
  for (const run of selfAndAncestors(node.run)) run.attemptsInFlight++;
  if (!isCurrentAttempt(node, attemptRef, 'pending')) return;
  markStarted(context, node, { attempt: attemptRef.attempt, hash: attemptRef.hash });
  context.setNodeTimer(node);
  node.heartbeatAt = context.clock.now;
}

function emitAndKeepTimer(context: EngineContext, node: NodeState, event: EventBody): void {
  const { dueAt } = node;
  context.emit(node.run, event);
  if (node.dueAt !== dueAt) context.setNodeTimer(node);
}

/**
 * Journals an observation. An aborted attempt's last calls and log lines are still recorded, but its streamed text is
 * not.
 */
export function onAttemptObserved(
  context: EngineContext,
  attemptRef: AttemptRef,
  { type, payload }: Observation,
): void {
  const node = requireNode(context.tree, attemptRef);
  const ids = { node_id: node.id, attempt: attemptRef.attempt };
  switch (type) {
    case 'node.stream.delta':
      if (isCurrentAttempt(node, attemptRef, 'running'))
        context.emit(node.run, { type, payload: { ...ids, delta_index: node.deltaCount, ...payload } });
      return;
    // These two may stop the attempt's clock or let it go on, which moves its timeout.
    case 'model.waiting':
      if (!isCurrentAttempt(node, attemptRef, 'running')) return;
      return emitAndKeepTimer(context, node, { type, payload: { ...ids, ...payload } });
    case 'model.started':
      return emitAndKeepTimer(context, node, { type, payload: { ...ids, ...payload } });
    // These cases are the same, but TypeScript can match `type` to `payload` only if they are separate.
    case 'model.called':
      return context.emit(node.run, { type, payload: { ...ids, ...payload } });
    case 'tool.called':
      return context.emit(node.run, { type, payload: { ...ids, ...payload } });
    case 'node.log':
      return context.emit(node.run, { type, payload: { ...ids, ...payload } });
    case 'artifacts.stored':
      return context.emit(node.run, { type, payload: { ...ids, ...payload } });
    case 'moderation.flagged':
      return context.emit(node.run, { type, payload: { ...ids, ...payload } });
  }
}

/**
 * Ends an attempt, and applies `on_exceed: fail`. A block's budget fails the node. A workflow's budget fails its run,
 * whatever handles the node's errors, and the node keeps its result for a resume.
 */
function endWithinBudgets(context: EngineContext, node: NodeState, checked: CheckedOutcome): void {
  const overruns = findOverruns(node);
  const ofBlock = overruns.find(({ owner }) => 'block' in owner);
  endAttempt(context, node, ofBlock ? { failure: ofBlock.failure, output: checked.output } : checked);
  for (const { owner, failure } of overruns) {
    if ('block' in owner) continue;
    const { code: fail_reason, message: error } = failure;
    failOrCancelRun(context, owner, { status: 'failed', fail_reason, error, failed_node_id: null });
  }
}

export function onAttemptEnded(context: EngineContext, attemptRef: AttemptRef, outcome: Outcome): void {
  const node = requireNode(context.tree, attemptRef);
  const checked = isCurrentAttempt(node, attemptRef, 'running') && checkOutcome(node, outcome);
  for (const run of selfAndAncestors(node.run)) run.attemptsInFlight--;
  if (checked) return endWithinBudgets(context, node, checked);
  // The outcome no longer matters, but a run may have been waiting for this attempt in order to pause or finish.
  for (const run of selfAndAncestors(node.run)) if (!isFinished(run)) context.pauseCandidates.add(run);
  context.enqueueFinishWithAncestors(node.run);
}
