// Looks at the nodes that came before a node, to decide whether a resume may reuse it.

import { framesOf } from './frames.js';
import { childRunOf, selfAndContainers } from './tree.js';
import type { NodeState, NodeLocation } from './types.js';

/** Returns the nodes of the same frame that a block needs, directly or indirectly. */
function transitiveNeeds({ block, frame }: NodeLocation): NodeState[] {
  const ids = new Set(block.neededBlocks);
  // Iterating a set also visits the entries that are added on the way.
  for (const id of ids)
    for (const earlier of frame.graph.blocks.get(id)?.neededBlocks ?? []) ids.add(earlier);
  return [...ids].flatMap((id) => frame.nodes.get(id) ?? []);
}

/**
 * Returns everything that led to a node, for its hash: the inputs or the loop item, and the results of all upstream
 * nodes, for the node and for each of its containers. An approval or a signal is an answer to all of that, even if the
 * block's templates read none of it. The hash is stored, so the shape of this value must never change.
 */
export function upstreamFingerprint(location: NodeLocation): unknown {
  const { values } = location.run.tree;
  return selfAndContainers(location).map((level) => {
    const { owner, index } = level.frame;
    return [
      owner ? values.readOrNull(owner.containerState?.items)?.[index] : level.run.inputs,
      transitiveNeeds(level).map(({ id, status, exit, output }) => [id, status, exit, output]),
    ];
  });
}

/** Whether a node, or any node inside it, was undone. */
function isOrContainsUndone(node: NodeState): boolean {
  if (node.mayBeUndone) return true;
  const child = childRunOf(node);
  const frames = child ? [child.frame] : framesOf(node);
  return frames.some((frame) => [...frame.nodes.values()].some(isOrContainsUndone));
}

/** Whether anything upstream of a node, or upstream of one of its containers, was undone. */
export function hasUndoneUpstream(node: NodeState): boolean {
  return selfAndContainers(node).some((level) => transitiveNeeds(level).some(isOrContainsUndone));
}
