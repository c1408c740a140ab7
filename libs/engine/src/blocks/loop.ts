import { Failure, LIMITS, asText, formatBytes, catchFailure } from '#contracts';
import type { BlockOf } from '#language';
import type { EngineContext } from '../context.js';
import { findUnhandledFailure } from '../decisions/edges.js';
import { buildFrameScope, iterationOutput, renderIterationOutput } from '../decisions/template-scope.js';
import type { Outcome } from '../protocol.js';
import { ensureContainerState, ensureFrame, storedOutputOf } from '../state/frames.js';
import type { ValueReader } from '../state/journal-value.js';
import type { ContainerState, FailureInfo, Frame, NodeState } from '../state/types.js';

/**
 * Returns the reason why a finished iteration fails the loop, if it does. If the loop has an `output`, this journals
 * its result, so that it need not stay in memory, nor be rendered again after a restore.
 */
function checkIteration(
  context: EngineContext,
  node: NodeState,
  block: BlockOf<'loop'>,
  iteration: Frame,
): FailureInfo | undefined {
  const unhandled = findUnhandledFailure(iteration);
  if (unhandled) return unhandled;
  const { index } = iteration;
  const template = block.output;
  if (template && !iteration.output) {
    const output = catchFailure(() => renderIterationOutput(node.run, iteration, block, template));
    if (output instanceof Failure)
      return { code: output.code, message: `${node.id}[${index}]: ${output.message}` };
    context.emit(node.run, { type: 'node.iterated', payload: { node_id: node.id, index, output } });
  }
  // Only a loop with `each` returns the outputs of all its iterations.
  const stored = block.mode.kind === 'each' ? storedOutputOf(iteration) : undefined;
  if (stored) {
    const state = ensureContainerState(node);
    state.outputSize += stored.bytes;
    state.unmeasuredOutputs.push(stored);
  }
  return undefined;
}

/** The limit is on the outputs as text. That is never longer than their JSON, so they are read only near the limit. */
function findOutputSizeFailure(state: ContainerState, values: ValueReader): FailureInfo | undefined {
  while (state.outputSize > LIMITS.outputBytes) {
    const output = state.unmeasuredOutputs.at(-1);
    if (!output) {
      return {
        code: 'limit_exceeded',
        message: `the outputs of its passes are larger than ${formatBytes(LIMITS.outputBytes)} together; give the loop a smaller "output"`,
      };
    }
    state.outputSize += asText(values.read(output)).length - output.bytes;
    state.unmeasuredOutputs.pop();
    values.reset();
  }
  return undefined;
}

/** Checks the iterations that have finished. If one has to stop for a value, those before it are not checked again. */
function checkFinishedIterations(context: EngineContext, node: NodeState, block: BlockOf<'loop'>): void {
  const { values } = context.tree;
  const state = ensureContainerState(node);
  let checkedCount = 0;
  try {
    for (const iteration of state.uncheckedFrames) {
      state.failure ??= checkIteration(context, node, block, iteration);
      values.reset();
      checkedCount++;
    }
  } finally {
    state.uncheckedFrames.splice(0, checkedCount);
  }
  state.failure ??= findOutputSizeFailure(state, values);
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

  checkFinishedIterations(context, node, block);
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
    context.tree.values.require(frames.map(storedOutputOf));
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
