// Decides whether a block runs, and starts its attempts.

import { Failure, LIMITS, type EventPayload, catchFailure } from '#contracts';
import { requestApproval } from '../blocks/approval.js';
import { startWait } from '../blocks/wait.js';
import { childRunId, startChildRun } from '../blocks/workflow.js';
import type { EngineContext } from '../context.js';
import { acceptsNewNodes, ensureNode, isCleanupFrame, isReady } from '../state/frames.js';
import { rootOf } from '../state/tree.js';
import type { NodeState, NodeLocation } from '../state/types.js';
import { workspaceKeyWithFilesOf } from '../state/workspace.js';
import { findUnmetNeed } from './edges.js';
import { completeAttempt, failAttempt, skipNode } from './finish-node.js';
import { failOrCancelRun } from './finish-run.js';
import { prepareAttempt } from './prepare-attempt.js';
import { findReusable } from './reuse.js';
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

/** In a resume, completes the node with its result from the previous run. Returns false if the node must run. */
function tryReuse(context: EngineContext, location: NodeLocation, hash: string): boolean {
  // A container always runs, and the nodes inside it are reused one by one. If the node exists, this is a retry or a
  // recovery, and reuse has already been decided against.
  if (location.block.traits.isContainer || location.run.nodes.has(location.id)) return false;
  const previous = findReusable(location, hash);
  if (!previous) return false;
  if ('reason' in previous) {
    context.emit(location.run, { type: 'node.invalidated', payload: { node_id: location.id, ...previous } });
    return false;
  }
  const reused = {
    model: previous.model ?? null,
    truncated: previous.truncated,
    workspace: workspaceKeyWithFilesOf(previous),
  };
  const node = markStarted(context, location, { attempt: 1, hash });
  completeAttempt(context, node, { output: previous.output?.value ?? null, exit: previous.exit }, { reused });
  return true;
}

/** In a dry run, lets the stub decide the attempt. Returns false if the block must really run. */
function tryStub(context: EngineContext, location: NodeLocation, attempt: number, hash: string): boolean {
  const outcome = context.tree.stub?.(location, attempt, hash);
  if (!outcome) return false;
  const node = markStarted(context, location, { attempt, hash });
  if (outcome === 'pause')
    context.emit(location.run, { type: 'node.blocked', payload: { node_id: node.id, until: null } });
  else if (outcome instanceof Failure) failAttempt(context, node, outcome, outcome.details);
  else completeAttempt(context, node, outcome);
  return true;
}

/** Renders a block's templates, and does what the block's `prepare` asks for. */
export function startAttempt(context: EngineContext, location: NodeLocation, attempt: number): void {
  const prepared = catchFailure(() => prepareAttempt(location));
  if (prepared instanceof Failure) return failAttempt(context, location, prepared);
  const { action, hash } = prepared;
  const isHandled = context.tree.stub
    ? tryStub(context, location, attempt, hash)
    : tryReuse(context, location, hash);
  if (isHandled) return;

  const { run, id } = location;
  switch (action.kind) {
    case 'result':
      return completeAttempt(context, markStarted(context, location, { attempt, hash }), action.result);
    case 'task': {
      // The node and its timeout start only when an executor takes the task: see `onAttemptStarted`.
      context.emit(run, { type: 'node.queued', payload: { node_id: id, attempt } });
      const { task } = action;
      // The correction is added after hashing, so that a corrected retry has the same hash as a first attempt.
      if ('request' in task) task.request.correction = ensureNode(run, id).correction;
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
  if (shouldRun instanceof Failure) failAttempt(context, location, shouldRun);
  else if (shouldRun) startAttempt(context, location, 1);
  else skipNode(context, location, { cause: 'passed_over', message: `when is false: ${block.when?.source}` });
}
