import { Failure, LIMITS, asText, formatBytes, orFailure } from '#contracts';
import type { BlockOf } from '#language';
import { unhandledFailure } from '../edges.js';
import { frameAt, insideOf } from '../frames.js';
import type { Outcome } from '../protocol.js';
import { passOutput, scopeAfter } from '../scope.js';
import type { Fault, Frame, NodeState } from '../state.js';
import type { Step } from '../step.js';

function passFault(node: NodeState, pass: Frame): Fault | undefined {
  const unhandled = unhandledFailure(pass);
  if (unhandled) return unhandled;
  const output = orFailure(() => passOutput(node.run, pass));
  if (output instanceof Failure)
    return { code: output.code, message: `${node.id}[${pass.index}]: ${output.message}` };
  const inside = insideOf(node);
  if (inside.items.length > 0) inside.outputSize += asText(output).length;
  if (inside.outputSize <= LIMITS.outputBytes) return undefined;
  return {
    code: 'limit_exceeded',
    message: `the outputs of its passes are larger than ${formatBytes(LIMITS.outputBytes)} together; give the loop a smaller "output"`,
  };
}

/** Starts the passes that may start. Gives the loop's outcome once none is left. */
export function reviewLoop(step: Step, node: NodeState, block: BlockOf<'loop'>): Outcome | undefined {
  const { run } = node;
  const inside = insideOf(node);
  const { frames, items } = inside;
  const startPass = (): void => step.enter(run, frameAt(node, frames.length));

  for (const pass of inside.unreviewed.splice(0)) inside.fault ??= passFault(node, pass);
  if (inside.fault) return inside.open > 0 ? undefined : new Failure(inside.fault.code, inside.fault.message);

  const { mode: passes } = block;
  if (passes.kind === 'each') {
    while (frames.length < items.length && inside.open < passes.parallel) startPass();
    return inside.open > 0 ? undefined : { output: frames.map((pass) => passOutput(run, pass)) };
  }

  if (inside.open > 0) return undefined;
  const last = frames.at(-1);
  if (last) {
    const done = orFailure(() =>
      passes.condition.holds(scopeAfter(run, last, block.referencedAfterIteration)),
    );
    if (done instanceof Failure) return done;
    if (done || frames.length >= block.maxIterations)
      return { output: passOutput(run, last), exit: done ? 'done' : 'exhausted' };
  }
  startPass();
  return undefined;
}
