import type { RunEvent } from '#contracts';
import type { Block, Plan } from '#language';
import type { NodeState, TreeState, WorkspaceState } from './state.js';

/** Whether a block's result may rest on the workspace's files. An approval's does: it approves those too. */
export function dependsOnWorkspace({ traits }: Block): boolean {
  return traits.usesWorkspace || traits.waitsFor === 'approval';
}

/** A new run's workspace: its parent's if it shares that, else one of its own. */
export function workspaceFor(
  tree: TreeState,
  runId: string,
  plan: Plan,
  parent: NodeState | undefined,
): WorkspaceState {
  if (parent?.block.type === 'workflow' && parent.block.sharesWorkspace) return parent.run.workspace;
  const [rootId = runId] = tree.runs.keys();
  return {
    key: `${rootId}/${runId}`,
    seed: plan.seed,
    entered: false,
    reworked: false,
    written: false,
    inherited: undefined,
  };
}

/** For each event of a node that can write the workspace, before it is applied to the node. */
export function noteWorkspaceUse(node: NodeState, { type, payload }: RunEvent): void {
  const { workspace } = node.run;
  if (type === 'node.started') {
    workspace.entered = true;
    // Only a node that is executed is queued first.
    workspace.reworked ||= node.status === 'pending';
  } else if (type === 'node.completed' && payload.reused) {
    workspace.inherited = payload.reused.workspace;
  } else if (
    type === 'node.completed' ||
    type === 'tool.called' ||
    ('process' in payload && payload.process)
  ) {
    workspace.written = true;
  }
}

/** The key of the workspace in which a finished node's files were last seen. */
export function holderOfFiles({ block, run: { workspace } }: NodeState): string | undefined {
  if (!block.traits.usesWorkspace) return undefined;
  return workspace.written ? workspace.key : workspace.inherited;
}
