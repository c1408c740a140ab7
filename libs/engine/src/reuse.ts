import type { Payload } from '#contracts';
import { type Block, type Graph, toolsOf } from '#language';
import { followsUndone, levelsOf } from './ancestry.js';
import { framesOf } from './frames.js';
import { type Frame, type NodeState, type Place, type RunState, childOf, lineage } from './state.js';
import { dependsOnWorkspace } from './workspace.js';

type Invalidation = Omit<Payload<'node.invalidated'>, 'node_id'>;

function previousRun(run: RunState): RunState | undefined {
  return run.tree.previous?.runs.get(run.origin.resumed_from ?? '');
}

export function previousNode(place: Place): NodeState | undefined {
  return previousRun(place.run)?.nodes.get(place.id);
}

const downstreamSets = new WeakMap<Graph, Map<string, Set<string>>>();

function downstream(graph: Graph, id: string): Set<string> {
  const known = downstreamSets.get(graph) ?? new Map<string, Set<string>>();
  downstreamSets.set(graph, known);
  const reached = known.get(id) ?? new Set([id]);
  if (!known.has(id))
    for (const each of reached) for (const block of graph.dependents.get(each) ?? []) reached.add(block.id);
  known.set(id, reached);
  return reached;
}

function pathTo(place: Place): Place[] {
  return place.frame.owner ? [...pathTo(place.frame.owner), place] : [place];
}

/** Whether a node is the one that a resume starts `from`, or is inside it, or comes after it. */
function isForced(place: Place): boolean {
  const { run } = place;
  if (run.parent) return isForced(run.parent);
  const from = run.origin.resume_from_node;
  if (from === undefined) return false;
  // `a[2].b[c]` reads as a, 2, b, c. A top-level block may be one that the old commit did not have.
  const parts = from.split(/\]\.|[[\]]/).filter((part) => part !== '');
  for (const { frame, block } of pathTo(place)) {
    if (parts.length === 0) return true;
    const loop = frame.owner?.block;
    if (loop?.type === 'loop') {
      const pass = Number(parts.shift());
      if (frame.index !== pass)
        return frame.index > pass && (loop.mode.kind === 'until' || loop.mode.parallel === 1);
    }
    const id = parts.shift() ?? '';
    if (block.id !== id) return downstream(frame.graph, id).has(block.id);
  }
  return parts.length === 0;
}

/** An LLM block counts as soon as it has tools, even if none of them has side effects. */
function mayHaveActed(block: Block): boolean {
  return block.traits.hasSideEffects || toolsOf(block).length > 0;
}

function invalidation(place: Place, old: NodeState): Invalidation | undefined {
  if ((old.run.origin.source === 'simulation') !== (place.run.origin.source === 'simulation')) {
    return { reason: 'other_source', message: 'results do not cross between production and simulation' };
  }
  // An undo of a loop or a dispatch stands for all that was done inside it.
  if (levelsOf(old).some(({ undone }) => undone)) return { reason: 'undone', message: 'it was undone' };
  // An undo may also have destroyed what later nodes built on its work.
  if (mayHaveActed(old.block) && followsUndone(old))
    return { reason: 'undone', message: 'a node before it was undone' };
  if (isForced(place)) return { reason: 'from', message: 'the resume starts from it, or from before it' };
  // Data also flows through files, which no hash covers.
  if (dependsOnWorkspace(place.block) && lineage(place.run).some((run) => run.workspace.reworked)) {
    return { reason: 'workspace', message: 'a node that can write the workspace ran again before it' };
  }
  return old.block.canonicalSource === place.block.canonicalSource
    ? undefined
    : { reason: 'changed', message: 'its definition changed' };
}

/** For a node that the resumed run completed: that node, or why its result cannot be taken. */
export function findReusable(place: Place, hash: string): NodeState | Invalidation | undefined {
  const old = previousNode(place);
  if (old?.status !== 'completed' || place.frame.kind === 'undo' || place.frame.kind === 'closing')
    return undefined;
  return (
    invalidation(place, old) ??
    (old.hash === hash ? old : { reason: 'changed', message: 'its inputs or files changed' })
  );
}

/** A holder counts as reused if nothing inside it had to run. */
export function isWhollyReused(holder: NodeState): boolean {
  const old = previousNode(holder);
  if (old?.status !== 'completed' || invalidation(holder, old)) return false;
  const child = childOf(holder);
  const frames: Frame[] = child ? [child.frame] : framesOf(holder);
  return frames.every((frame) =>
    [...frame.nodes.values()].every((node) => node.reused || node.status === 'skipped'),
  );
}
