import { Failure, catchFailure } from '#contracts';
import { advanceDispatch } from '../blocks/dispatch.js';
import { advanceLoop } from '../blocks/loop.js';
import { childRunOutcome } from '../blocks/workflow.js';
import type { EngineContext } from '../context.js';
import type { Outcome } from '../protocol.js';
import type { NodeState } from '../state/types.js';
import { checkOutcome } from './check-outcome.js';
import { endAttempt } from './finish-node.js';
import { isFullyReused } from './reuse.js';

/** Returns the container's outcome, or undefined while there is still work inside it. */
function advanceByType(context: EngineContext, container: NodeState): Outcome | undefined {
  const { block } = container;
  if (block.type === 'loop') return advanceLoop(context, container, block);
  if (block.type === 'dispatch') return advanceDispatch(context, container);
  if (block.type === 'workflow') return childRunOutcome(container);
  throw new Error(`the engine cannot run the inside of a ${block.type} block`);
}

/**
 * Starts the next work inside a `loop`, `dispatch` or `workflow` node, or finishes the node if none is left. It is
 * enqueued when a loop or a dispatch starts, and whenever one of its frames, or a child run, finishes.
 */
export function advanceContainer(context: EngineContext, container: NodeState): void {
  if (container.status !== 'running') return;
  const outcome = catchFailure(() => advanceByType(context, container));
  if (!outcome) return;
  const isReused = !(outcome instanceof Failure) && isFullyReused(container);
  const extraFields = isReused ? { reused: { model: null, truncated: false } } : {};
  endAttempt(context, container, checkOutcome(container, outcome), extraFields);
}
