import type { Logger } from 'pino';
import type { Workspaces } from '#sandbox';
import type { Store } from '#store';

/** Removes a tree's workspaces when its root completes or is deleted. After a failure they stay, for a resume. */
export function startWorkspaceCleaner(workspaces: Workspaces, store: Store, log: Logger): void {
  const logError = (error: unknown): void => log.warn({ err: error }, 'A workspace could not be removed');
  store.on('deleted', (rootId) => void workspaces.remove(rootId).catch(logError));
  store.on('committed', ({ run }) => {
    if (run.depth === 0 && run.status === 'completed') workspaces.remove(run.id).catch(logError);
  });

  const removeLeftovers = async (): Promise<void> => {
    for (const rootId of await workspaces.trees()) {
      if (((await store.runs.head(rootId))?.status ?? 'completed') === 'completed')
        await workspaces.remove(rootId);
    }
  };
  removeLeftovers().catch(logError);
}
