// Small helpers to navigate a tree's state.

import type { NodeState, NodeLocation, RunState, TreeState, UnsavedChanges } from './types.js';

/** Whether a node has its final status. */
export function isNodeFinished({ status }: NodeState): boolean {
  return status === 'completed' || status === 'failed' || status === 'skipped' || status === 'cancelled';
}

export function rootOf(tree: TreeState): RunState {
  const [root] = tree.runs.values();
  if (!root) throw new Error('a journal must begin with run.created');
  return root;
}

/** Returns the child run of a `workflow` node's current attempt. */
export function childRunOf(node: NodeState): RunState | undefined {
  return node.childRunId === undefined ? undefined : node.run.tree.runs.get(node.childRunId);
}

/** Returns a run, its parent run, and so on up to the root. */
export function selfAndAncestors(run: RunState): RunState[] {
  return run.parent ? [run, ...selfAndAncestors(run.parent.run)] : [run];
}

/**
 * Returns the node that directly contains a location: its loop or dispatch, or else the `workflow` node that started
 * its run. An undo counts as contained in the node that it undoes.
 */
export function containerOf(location: NodeLocation): NodeState | undefined {
  return location.frame.owner ?? location.run.parent;
}

/** Returns a location, its container, and so on up to a top-level node of the root run. */
export function selfAndContainers<Location extends NodeLocation>(
  location: Location,
): (Location | NodeState)[] {
  const container = containerOf(location);
  return container ? [location, ...selfAndContainers(container)] : [location];
}

/** Marks a run, and optionally one of its nodes, to be included in the next `Machine.takeChanges`. */
export function markUnsaved(run: RunState, node?: NodeState): UnsavedChanges {
  const unsaved = run.tree.unsaved.get(run) ?? {
    events: [],
    packedEvents: [],
    largeValues: [],
    nodes: new Set<NodeState>(),
  };
  run.tree.unsaved.set(run, unsaved);
  if (node) unsaved.nodes.add(node);
  return unsaved;
}
