import { Failure } from '#contracts';
import { unhandledFailure } from '../edges.js';
import { frameAt, framesOf } from '../frames.js';
import type { Outcome } from '../protocol.js';
import type { NodeState } from '../state.js';
import type { Step } from '../step.js';

export function reviewDispatch(step: Step, node: NodeState): Outcome | undefined {
  const [branches] = framesOf(node);
  if (!branches) step.enter(node.run, frameAt(node, 0));
  if (!branches || branches.unsettled > 0) return undefined;
  const fault = unhandledFailure(branches);
  if (fault) return new Failure(fault.code, fault.message);
  return {
    output: Object.fromEntries(
      [...branches.graph.blocks.keys()].map((name) => [
        name,
        branches.nodes.get(name)?.output?.value ?? null,
      ]),
    ),
  };
}
