import type { Logger } from 'pino';
import type { WorkspaceManager } from '#sandbox';
import type { Store } from '#store';

/**
 * Removes a tree's workspaces when its root completes or is deleted, and once at the start removes those that an
 * earlier process left behind. The workspaces of a failed or cancelled run are kept, so that it can be resumed.
 */
export function startWorkspaceCleaner(workspaces: WorkspaceManager, store: Store, log: Logger): void {
  const logError = (error: unknown): void => log.warn({ err: error }, 'A workspace could not be removed');
  store.on('deleted', (rootId) => void workspaces.remove(rootId).catch(logError));
  store.on('committed', ({ run }) => {
    if (run.depth === 0 && run.status === 'completed') workspaces.remove(run.id).catch(logError);
  });

  const removeLeftovers = async (): Promise<void> => {
    for (const rootId of await workspaces.listRootIds()) {
      const root = await store.runs.findSummary(rootId);
      if (!root || root.status === 'completed') await workspaces.remove(rootId);
    }
  };
  removeLeftovers().catch(logError);
}
