import { Failure, type JsonObject, isFinished, uuidOf } from '#contracts';
import type { Plan } from '#language';
import { budgetFault } from '../budget.js';
import type { Outcome } from '../protocol.js';
import { previousNode } from '../reuse.js';
import { type NodeState, type RunState, childOf } from '../state.js';
import type { Step } from '../step.js';

/** As random as the root's id, from which it follows. */
export function childRunId(place: { run: { id: string }; id: string }, attempt: number): string {
  return uuidOf(`${place.run.id}:${place.id}:${attempt}`);
}

export function startRun(step: Step, run: RunState): void {
  step.emit(run, { type: 'run.started', payload: {} });
  step.watchRun(run);
  step.enter(run, run.frame);
}

export function startChild(
  step: Step,
  node: NodeState,
  { plan, inputs }: { plan: Plan; inputs: JsonObject },
): void {
  const { branch, source, commit_sha, correlation_id, isolation, started_by } = node.run.origin;
  // A retry follows a child that failed, and may have undone what it reused, so only a first attempt resumes.
  const old = node.attempt === 1 ? previousNode(node) : undefined;
  const resumed = old && !old.undone ? childOf(old) : undefined;
  const child = step.create(childRunId(node, node.attempt), {
    workflow_name: plan.name,
    branch,
    source,
    commit_sha,
    inputs,
    correlation_id,
    isolation,
    started_by,
    parent_run_id: node.run.id,
    parent_node_id: node.id,
    resumed_from: resumed?.plan.id === plan.id ? resumed.id : null,
  });
  startRun(step, child);
}

export function reviewChild(node: NodeState): Outcome | undefined {
  const child = childOf(node);
  if (!child || !isFinished(child)) return undefined;
  if (child.outputs) return { output: child.outputs.value };
  // A budget that the parent shares is the parent's own trouble, and no retry can mend it.
  const shared = child.failure?.fail_reason === 'budget_exceeded' ? budgetFault(node) : undefined;
  return (
    shared ??
    new Failure(
      'child_failed',
      `workflow "${child.plan.id}" ${child.failure ? `failed: ${child.failure.error}` : 'was cancelled'}`,
    )
  );
}
