// Decides what an attempt does, before it starts. All reading of values happens here, and nothing is emitted, so the
// driver can have it done again after loading a value. start-node.ts then carries the plan out.

import { findBufferedSignal } from '../blocks/wait.js';
import type { EngineContext } from '../context.js';
import type { NodeLocation, NodeState } from '../state/types.js';
import { workspaceKeyWithFilesOf } from '../state/workspace.js';
import { type CheckedOutcome, checkOutcome } from './check-outcome.js';
import type { CompletionFields } from './finish-node.js';
import { type PreparedAttempt, prepareAttempt } from './prepare-attempt.js';
import { type Invalidation, WAS_UNDONE, findReusable } from './reuse.js';
import { shareEffects } from './shared-effects.js';

export type AttemptPlan =
  /** The attempt is over as soon as it has started. */
  | { kind: 'end'; hash: string; checked: CheckedOutcome; extraFields?: CompletionFields }
  /** A dry run's stub has paused the node. */
  | { kind: 'pause'; hash: string }
  | ({ kind: 'act' } & PreparedAttempt & { action: Exclude<PreparedAttempt['action'], { kind: 'result' }> });

/** In a resume, plans to complete a node with its result from the previous run. */
function planReuse(location: NodeLocation, hash: string, previous: NodeState): AttemptPlan {
  const output = location.run.tree.values.readOrNull(previous.output);
  const reused = {
    model: previous.model ?? null,
    truncated: previous.truncated,
    workspace: workspaceKeyWithFilesOf(previous),
  };
  const checked = checkOutcome(location, { output, exit: previous.exit });
  return { kind: 'end', hash, checked, extraFields: { reused } };
}

/** Plans to do what the block's `prepare` asks for. */
function planAction(location: NodeLocation, { action, hash, bytes }: PreparedAttempt): AttemptPlan {
  if (action.kind === 'result') return { kind: 'end', hash, checked: checkOutcome(location, action.result) };
  const signal = action.kind === 'wait' ? findBufferedSignal(location) : undefined;
  return signal ? { kind: 'end', hash, ...signal } : { kind: 'act', action, hash, bytes };
}

/** Renders a block's templates, and decides what its attempt does. Throws a `Failure` if a template fails. */
export function planAttempt(
  context: EngineContext,
  location: NodeLocation,
  attempt: number,
): AttemptPlan & { invalidation?: Invalidation } {
  const prepared = prepareAttempt(context, location);
  const { hash } = prepared;
  const { stub } = context.tree;
  if (stub) {
    const outcome = stub(location, attempt, hash);
    if (outcome === 'pause') return { kind: 'pause', hash };
    return outcome
      ? { kind: 'end', hash, checked: checkOutcome(location, outcome) }
      : planAction(location, prepared);
  }
  // A container always runs, and the nodes inside it are reused one by one. If the node exists, this is a retry or a
  // recovery, and reuse has already been decided against.
  const mayReuse = !location.block.traits.isContainer && !location.run.nodes.has(location.id);
  const previous = mayReuse ? findReusable(location, hash) : undefined;
  if (!previous) return planAction(location, prepared);
  if ('reason' in previous) return { ...planAction(location, prepared), invalidation: previous };
  if (shareEffects(location)) return planReuse(location, hash, previous);
  return { ...planAction(location, prepared), invalidation: WAS_UNDONE };
}
