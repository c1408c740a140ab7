// Decides whether a block runs, and starts its attempts.

import { Failure, LIMITS, type EventPayload, catchFailure } from '#contracts';
import { requestApproval } from '../blocks/approval.js';
import { startWait } from '../blocks/wait.js';
import { childRunId, startChildRun } from '../blocks/workflow.js';
import type { EngineContext } from '../context.js';
import { acceptsNewNodes, ensureNode, isCleanupFrame, isReady } from '../state/frames.js';
import { setTaskBytes } from '../state/node-status.js';
import { rootOf } from '../state/tree.js';
import type { NodeState, NodeLocation } from '../state/types.js';
import { findUnmetNeed } from './edges.js';
import { endAttempt, failAttempt, skipNode } from './finish-node.js';
import { failOrCancelRun } from './finish-run.js';
import { type AttemptPlan, planAttempt } from './plan-attempt.js';
import { findReasonNotToUndo } from './shared-effects.js';
import { buildNodeScope } from './template-scope.js';

/** Emits `node.started`, and returns the node. */
export function markStarted(
  context: EngineContext,
  location: NodeLocation,
  fields: Omit<EventPayload<'node.started'>, 'node_id' | 'block_type'>,
): NodeState {
  context.emit(location.run, {
    type: 'node.started',
    payload: { node_id: location.id, block_type: location.block.type, ...fields },
  });
  return ensureNode(location.run, location.id);
}

/** Starts a node's attempt, which may also end at once. */
export function startAttempt(context: EngineContext, location: NodeLocation, attempt: number): void {
  const plan = catchFailure(() => planAttempt(context, location, attempt));
  if (plan instanceof Failure) return failAttempt(context, location, plan);
  const { hash, invalidation } = plan;
  if (invalidation)
    context.emit(location.run, {
      type: 'node.invalidated',
      payload: { node_id: location.id, ...invalidation },
    });
  if (plan.kind === 'act') return startAction(context, location, attempt, plan);
  const node = markStarted(context, location, { attempt, hash });
  if (plan.kind === 'end') endAttempt(context, node, plan.checked, plan.extraFields);
  else context.emit(location.run, { type: 'node.blocked', payload: { node_id: node.id, until: null } });
}

function startAction(
  context: EngineContext,
  location: NodeLocation,
  attempt: number,
  { action, hash, bytes }: Extract<AttemptPlan, { kind: 'act' }>,
): void {
  const { run, id } = location;
  switch (action.kind) {
    case 'task': {
      // The node and its timeout start only when an executor takes the task: see `onAttemptStarted`.
      context.emit(run, { type: 'node.queued', payload: { node_id: id, attempt } });
      const { task } = action;
      const node = ensureNode(run, id);
      setTaskBytes(node, bytes);
      // The correction is added after hashing, so that a corrected retry has the same hash as a first attempt.
      if ('request' in task) task.request.correction = node.correction;
      context.commands.push({
        type: 'execute',
        attemptRef: { runId: run.id, nodeId: id, attempt, hash },
        task,
        moderate: location.block.moderate,
      });
      return;
    }
    case 'child': {
      const node = markStarted(context, location, { attempt, child_run_id: childRunId(location, attempt) });
      startChildRun(context, node, action);
      break;
    }
    case 'frames': {
      const container = markStarted(context, location, { attempt, items: action.items });
      context.enqueue({ type: 'advanceContainer', container });
      break;
    }
    case 'approval':
      requestApproval(context, markStarted(context, location, { attempt, hash }), action);
      break;
    case 'wait':
      startWait(context, markStarted(context, location, { attempt, hash }), action.until);
      break;
  }
  context.setNodeTimer(ensureNode(run, id));
}

/** If a block's needs have finished, this checks its edges and its `when`, and then skips, fails or starts it. */
export function tryStartNode(context: EngineContext, location: NodeLocation): void {
  const { run, frame, block } = location;
  if (!isReady(frame, block) || !acceptsNewNodes(run, frame)) return;
  if (context.tree.nodeCount >= LIMITS.nodesInTree && !isCleanupFrame(frame)) {
    const error = `a run and its children may have at most ${LIMITS.nodesInTree} nodes; split the work over several runs`;
    return failOrCancelRun(context, rootOf(context.tree), {
      status: 'failed',
      fail_reason: 'limit_exceeded',
      error,
      failed_node_id: null,
    });
  }

  const unmet = findUnmetNeed(location);
  if (unmet?.cause === 'failure' && block.onUpstreamFailure === 'fail')
    return failAttempt(context, location, new Failure('upstream_failure', unmet.message));
  if (unmet) return skipNode(context, location, unmet);

  const shouldRun = catchFailure(() => block.when?.evaluate(buildNodeScope(location)) ?? true);
  if (shouldRun instanceof Failure) return failAttempt(context, location, shouldRun);
  const passOver = (message: string): void => skipNode(context, location, { cause: 'passed_over', message });
  if (!shouldRun) return passOver(`when is false: ${block.when?.source}`);

  const reasonNotToUndo = frame.kind === 'undo' && frame.owner && findReasonNotToUndo(frame.owner);
  if (reasonNotToUndo) passOver(reasonNotToUndo);
  else startAttempt(context, location, 1);
}
