import { Failure, LIMITS, type Payload, orFailure } from '#contracts';
import { requestApproval } from './blocks/approval.js';
import { beginWait } from './blocks/wait.js';
import { childRunId, startChild } from './blocks/workflow.js';
import { joinFault } from './edges.js';
import { endRun } from './ending.js';
import { isOpen, isReady, nodeAt } from './frames.js';
import { prepareAttempt } from './prepare.js';
import { findReusable } from './reuse.js';
import { scopeOf } from './scope.js';
import { fail, skip, succeed } from './settle.js';
import { type NodeState, type Place, rootOf } from './state.js';
import type { Step } from './step.js';
import { holderOfFiles } from './workspace.js';

export function markStarted(
  step: Step,
  place: Place,
  started: Omit<Payload<'node.started'>, 'node_id' | 'block_type'>,
): NodeState {
  step.emit(place.run, {
    type: 'node.started',
    payload: { node_id: place.id, block_type: place.block.type, ...started },
  });
  return nodeAt(place.run, place.id);
}

/** In a resumed run: completes the node with its old result, if that still holds. */
function tryReuse(step: Step, place: Place, hash: string): boolean {
  const old =
    place.block.traits.isContainer || place.run.nodes.has(place.id) ? undefined : findReusable(place, hash);
  if (!old) return false;
  if ('reason' in old) {
    step.emit(place.run, { type: 'node.invalidated', payload: { node_id: place.id, ...old } });
    return false;
  }
  const reused = { model: old.model ?? null, truncated: old.truncated, workspace: holderOfFiles(old) };
  succeed(
    step,
    markStarted(step, place, { attempt: 1, hash }),
    { output: old.output?.value ?? null, exit: old.exit },
    { reused },
  );
  return true;
}

function tryStandIn(step: Step, place: Place, attempt: number, hash: string): boolean {
  const outcome = step.tree.standIn?.(place, attempt, hash);
  if (!outcome) return false;
  const node = markStarted(step, place, { attempt, hash });
  if (outcome === 'hold')
    step.emit(place.run, { type: 'node.blocked', payload: { node_id: node.id, until: null } });
  else if (outcome instanceof Failure) fail(step, node, outcome, outcome.details);
  else succeed(step, node, outcome);
  return true;
}

export function beginAttempt(step: Step, place: Place, attempt: number): void {
  const prepared = orFailure(() => prepareAttempt(place));
  if (prepared instanceof Failure) return fail(step, place, prepared);
  const { action, hash } = prepared;
  if (step.tree.standIn ? tryStandIn(step, place, attempt, hash) : tryReuse(step, place, hash)) return;

  const { run, id } = place;
  switch (action.kind) {
    case 'result':
      return succeed(step, markStarted(step, place, { attempt, hash }), action.result);
    case 'task': {
      step.emit(run, { type: 'node.queued', payload: { node_id: id, attempt } });
      const { task } = action;
      if ('request' in task) task.request.correction = nodeAt(run, id).correction;
      step.commands.push({
        type: 'execute',
        ticket: { runId: run.id, nodeId: id, attempt, hash },
        task,
        moderate: place.block.moderate,
      });
      return;
    }
    case 'child':
      startChild(
        step,
        markStarted(step, place, { attempt, child_run_id: childRunId(place, attempt) }),
        action,
      );
      break;
    case 'frames':
      step.later({ do: 'review', holder: markStarted(step, place, { attempt, items: action.items }) });
      break;
    case 'approval':
      requestApproval(step, markStarted(step, place, { attempt, hash }), action);
      break;
    case 'wait':
      beginWait(step, markStarted(step, place, { attempt, hash }), action.until);
      break;
  }
  step.watch(nodeAt(run, id));
}

/** A block's needs have settled: it is skipped, fails, or has its first attempt. */
export function consider(step: Step, place: Place): void {
  const { run, frame, block } = place;
  if (!isReady(frame, block) || !isOpen(run, frame)) return;
  if (step.tree.nodeCount >= LIMITS.nodesInTree && frame.kind !== 'undo' && frame.kind !== 'closing') {
    const error = `a run and its children may have at most ${LIMITS.nodesInTree} nodes; split the work over several runs`;
    return endRun(step, rootOf(step.tree), {
      status: 'failed',
      fail_reason: 'limit_exceeded',
      error,
      failed_node_id: null,
    });
  }

  const fault = joinFault(place);
  if (fault?.cause === 'failure' && block.onUpstreamFailure === 'fail')
    return fail(step, place, new Failure('upstream_failure', fault.message));
  if (fault) return skip(step, place, fault);

  const wanted = orFailure(() => block.when?.holds(scopeOf(place)) ?? true);
  if (wanted instanceof Failure) fail(step, place, wanted);
  else if (wanted) beginAttempt(step, place, 1);
  else skip(step, place, { cause: 'passed_over', message: `when is false: ${block.when?.source}` });
}
