import { Failure } from '#contracts';
import { reviewDispatch } from './blocks/dispatch.js';
import { reviewLoop } from './blocks/loop.js';
import { reviewChild } from './blocks/workflow.js';
import { isWhollyReused } from './reuse.js';
import { fail, succeed } from './settle.js';
import type { NodeState } from './state.js';
import type { Step } from './step.js';

/** Looks inside a holder: starts what comes next there, or settles the holder. */
export function review(step: Step, holder: NodeState): void {
  const { block } = holder;
  if (holder.status !== 'running') return;
  const outcome =
    block.type === 'loop'
      ? reviewLoop(step, holder, block)
      : block.type === 'dispatch'
        ? reviewDispatch(step, holder)
        : reviewChild(holder);
  if (!outcome) return;
  if (outcome instanceof Failure) fail(step, holder, outcome);
  else
    succeed(
      step,
      holder,
      outcome,
      isWhollyReused(holder) ? { reused: { model: null, truncated: false } } : {},
    );
}
