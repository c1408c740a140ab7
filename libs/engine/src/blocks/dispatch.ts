import { Failure } from '#contracts';
import type { EngineContext } from '../context.js';
import { findUnhandledFailure } from '../decisions/edges.js';
import type { Outcome } from '../protocol.js';
import { ensureFrame, framesOf } from '../state/frames.js';
import type { NodeState } from '../state/types.js';

/** Starts a dispatch's branches on the first call. Returns its outcome once they have all finished. */
export function advanceDispatch(context: EngineContext, node: NodeState): Outcome | undefined {
  const [branches] = framesOf(node);
  if (!branches) {
    context.startFrame(node.run, ensureFrame(node, 0));
    return undefined;
  }
  if (branches.unfinishedCount > 0) return undefined;
  const unhandled = findUnhandledFailure(branches);
  if (unhandled) return new Failure(unhandled.code, unhandled.message);
  const { values } = context.tree;
  values.require(Array.from(branches.nodes.values(), ({ output }) => output));
  const names = [...branches.graph.blocks.keys()];
  return {
    output: Object.fromEntries(
      names.map((name) => [name, values.readOrNull(branches.nodes.get(name)?.output)]),
    ),
  };
}
