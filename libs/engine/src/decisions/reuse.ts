// Decides which nodes a resume may take from the previous run, instead of running them again.

import type { EventPayload } from '#contracts';
import { type Block, type Graph, toolsOf } from '#language';
import { framesOf, isCleanupFrame } from '../state/frames.js';
import { childRunOf, selfAndContainers, selfAndAncestors } from '../state/tree.js';
import type { Frame, NodeState, NodeLocation, RunState } from '../state/types.js';
import { hasUndoneUpstream } from '../state/upstream.js';
import { dependsOnWorkspace } from '../state/workspace.js';

/** Why a node that completed in the previous run must run again. */
export type Invalidation = Omit<EventPayload<'node.invalidated'>, 'node_id'>;

export const WAS_UNDONE: Invalidation = {
  reason: 'undone',
  message: 'it was undone, or its undo was cut off',
};

function previousRun(run: RunState): RunState | undefined {
  return run.tree.previous?.runs.get(run.origin.resumed_from ?? '');
}

/** Returns the node with the same id in the run that is being resumed or backtested. */
export function nodeInPreviousRun(location: NodeLocation): NodeState | undefined {
  return previousRun(location.run)?.nodes.get(location.id);
}

const downstreamCache = new WeakMap<Graph, Map<string, Set<string>>>();

/** Returns a block's id, and the ids of all blocks that need it, directly or indirectly. */
function selfAndDownstream(graph: Graph, blockId: string): Set<string> {
  const cache = downstreamCache.get(graph) ?? new Map<string, Set<string>>();
  downstreamCache.set(graph, cache);
  const cached = cache.get(blockId);
  if (cached) return cached;

  const ids = new Set([blockId]);
  for (const id of ids) for (const block of graph.dependents.get(id) ?? []) ids.add(block.id);
  cache.set(blockId, ids);
  return ids;
}

/** Returns a location's containers within its own run, outermost first, and then the location itself. */
function pathWithinRun(location: NodeLocation): NodeLocation[] {
  return location.frame.owner ? [...pathWithinRun(location.frame.owner), location] : [location];
}

/** Whether a node is the one that the resume's `from` names, is inside that node, or comes after it. */
function isAtOrAfterResumePoint(location: NodeLocation): boolean {
  const { run } = location;
  if (run.parent) return isAtOrAfterResumePoint(run.parent);
  const from = run.origin.resume_from_node;
  if (from === undefined) return false;
  // `from` is compared as text and is not looked up, as it may name a top-level block that the old commit did not
  // have. `a[2].b[c]` is split into a, 2, b and c.
  const parts = from.split(/\]\.|[[\]]/).filter((part) => part !== '');
  for (const { frame, block } of pathWithinRun(location)) {
    if (parts.length === 0) return true;
    const owner = frame.owner?.block;
    if (owner?.type === 'loop') {
      const fromIteration = Number(parts.shift());
      // In a parallel loop, no iteration comes after another.
      const isSequential = owner.mode.kind === 'until' || owner.mode.parallel === 1;
      if (frame.index !== fromIteration) return frame.index > fromIteration && isSequential;
    }
    const fromBlockId = parts.shift() ?? '';
    if (block.id !== fromBlockId) return selfAndDownstream(frame.graph, fromBlockId).has(block.id);
  }
  return parts.length === 0;
}

/** An LLM block counts if it has any tools, even if none of them has side effects. */
export function mayHaveSideEffects(block: Block): boolean {
  return block.traits.hasSideEffects || toolsOf(block).length > 0;
}

/** Checks every reason against reuse, except for a changed hash. */
function findInvalidation(location: NodeLocation, previous: NodeState): Invalidation | undefined {
  if ((previous.run.origin.source === 'simulation') !== (location.run.origin.source === 'simulation')) {
    return { reason: 'other_source', message: 'results do not cross between production and simulation' };
  }
  // The undo of a container reverts everything that was done inside it.
  if (selfAndContainers(previous).some(({ mayBeUndone }) => mayBeUndone)) return WAS_UNDONE;
  // An undo may also have destroyed what later nodes built on the undone work.
  if (mayHaveSideEffects(previous.block) && hasUndoneUpstream(previous))
    return { reason: 'undone', message: 'a node before it was undone' };
  if (isAtOrAfterResumePoint(location))
    return { reason: 'from', message: 'the resume starts from it, or from before it' };
  // Data also flows through the files that nodes write, and no hash covers those.
  if (
    dependsOnWorkspace(location.block) &&
    selfAndAncestors(location.run).some((run) => run.workspace.writerExecuted)
  ) {
    return { reason: 'workspace', message: 'a node that can write the workspace ran again before it' };
  }
  return previous.block.canonicalSource === location.block.canonicalSource
    ? undefined
    : { reason: 'changed', message: 'its definition changed' };
}

/**
 * Returns the previous run's node if its result can be reused, or else the reason why not. Returns undefined if there
 * is no result to reuse: the node did not complete in the previous run, or it is an undo or a finalizer.
 */
export function findReusable(location: NodeLocation, hash: string): NodeState | Invalidation | undefined {
  const previous = nodeInPreviousRun(location);
  if (previous?.status !== 'completed' || isCleanupFrame(location.frame)) return undefined;
  const invalidation = findInvalidation(location, previous);
  if (invalidation) return invalidation;
  return previous.hash === hash ? previous : { reason: 'changed', message: 'its inputs or files changed' };
}

/** A container counts as reused if it is unchanged, and every node inside it was reused or skipped. */
export function isFullyReused(container: NodeState): boolean {
  const previous = nodeInPreviousRun(container);
  if (previous?.status !== 'completed' || findInvalidation(container, previous)) return false;
  const child = childRunOf(container);
  const frames: Frame[] = child ? [child.frame] : framesOf(container);
  return frames.every((frame) =>
    [...frame.nodes.values()].every((node) => node.reused || node.status === 'skipped'),
  );
}
