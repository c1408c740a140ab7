import type { Logger } from 'pino';
import type { Workspaces } from '#sandbox';
import type { Store } from '#store';

/** Removes a tree's workspaces when its root completes or is deleted. After a failure they stay, for a resume. */
export function cleanWorkspaces(workspaces: Workspaces, store: Store, log: Logger): void {
  const report = (error: unknown): void => log.warn({ err: error }, 'A workspace could not be removed');
  store.on('deleted', (rootId) => void workspaces.remove(rootId).catch(report));
  store.on('committed', ({ run }) => {
    if (run.depth === 0 && run.status === 'completed') workspaces.remove(run.id).catch(report);
  });

  const sweepLeftovers = async (): Promise<void> => {
    for (const rootId of await workspaces.trees()) {
      if (((await store.runs.head(rootId))?.status ?? 'completed') === 'completed')
        await workspaces.remove(rootId);
    }
  };
  sweepLeftovers().catch(report);
}
