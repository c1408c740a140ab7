import { Failure, LIMITS, asText, formatBytes, catchFailure } from '#contracts';
import type { BlockOf } from '#language';
import type { EngineContext } from '../context.js';
import { findUnhandledFailure } from '../decisions/edges.js';
import { buildFrameScope, iterationOutput } from '../decisions/template-scope.js';
import type { Outcome } from '../protocol.js';
import { ensureContainerState, ensureFrame } from '../state/frames.js';
import type { FailureInfo, Frame, NodeState } from '../state/types.js';

/**
 * Returns the reason why a finished iteration fails the loop, if it does. It also keeps the iteration's output, for the
 * loop's own output and for `loop.history`.
 */
function checkIteration(node: NodeState, block: BlockOf<'loop'>, iteration: Frame): FailureInfo | undefined {
  const unhandled = findUnhandledFailure(iteration);
  if (unhandled) return unhandled;
  // Only a loop with `each` returns the outputs of all its iterations.
  const needsAllOutputs = block.mode.kind === 'each';
  if (!needsAllOutputs && !block.output) return undefined;
  const output = catchFailure(() => iterationOutput(node.run, iteration));
  if (output instanceof Failure)
    return { code: output.code, message: `${node.id}[${iteration.index}]: ${output.message}` };
  const state = ensureContainerState(node);
  state.outputSize += asText(output).length;
  if (state.outputSize <= LIMITS.outputBytes) {
    iteration.output = output;
  } else if (needsAllOutputs) {
    return {
      code: 'limit_exceeded',
      message: `the outputs of its passes are larger than ${formatBytes(LIMITS.outputBytes)} together; give the loop a smaller "output"`,
    };
  }
  return undefined;
}

/** Checks the iterations that have finished. If one has to stop for a value, those before it are not checked again. */
function checkFinishedIterations(node: NodeState, block: BlockOf<'loop'>): void {
  const state = ensureContainerState(node);
  let checkedCount = 0;
  try {
    for (const iteration of state.uncheckedFrames) {
      state.failure ??= checkIteration(node, block, iteration);
      node.run.tree.values.reset();
      checkedCount++;
    }
  } finally {
    state.uncheckedFrames.splice(0, checkedCount);
  }
}

/** Starts the iterations that may start now. Returns the loop's outcome once none is running or left to start. */
export function advanceLoop(
  context: EngineContext,
  node: NodeState,
  block: BlockOf<'loop'>,
): Outcome | undefined {
  const { run } = node;
  const state = ensureContainerState(node);
  const { frames } = state;
  const startIteration = (): void => context.startFrame(run, ensureFrame(node, frames.length));

  checkFinishedIterations(node, block);
  if (state.failure) {
    // The iterations that are still running may finish first.
    if (state.unfinishedFrameCount > 0) return undefined;
    return new Failure(state.failure.code, state.failure.message);
  }

  const { mode } = block;
  if (mode.kind === 'each') {
    const items = context.tree.values.readOrNull(state.items) ?? [];
    while (frames.length < items.length && state.unfinishedFrameCount < mode.parallel) startIteration();
    if (state.unfinishedFrameCount > 0) return undefined;
    return { output: frames.map((iteration) => iterationOutput(run, iteration)) };
  }

  if (state.unfinishedFrameCount > 0) return undefined;
  const last = frames.at(-1);
  if (last) {
    const isDone = catchFailure(() =>
      mode.condition.evaluate(buildFrameScope(run, last, block.referencedAfterIteration)),
    );
    if (isDone instanceof Failure) return isDone;
    if (isDone || frames.length >= block.maxIterations)
      return { output: iterationOutput(run, last), exit: isDone ? 'done' : 'exhausted' };
  }
  startIteration();
  return undefined;
}
