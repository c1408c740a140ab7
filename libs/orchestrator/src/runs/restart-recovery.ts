import type { Logger } from 'pino';
import type { Catalog } from '#gitops';
import type { RunSummary, Store } from '#store';
import type { CrashGuard } from './crash-guard.js';
import type { RunQueue } from './run-queue.js';
import type { Trees } from './trees.js';

/** Before the server listens, it loads at most this many trees, and none that is larger than `SMALL_TREE`. */
const TREES_LOADED_AT_START = 100;
const SMALL_TREE = { events: 2000, bytes: 1_000_000 };

export interface RecoveryDependencies {
  store: Store;
  catalog: Catalog;
  trees: Trees;
  guard: CrashGuard;
  queue: RunQueue;
  log: Logger;
}

/**
 * Queues what a single server left unfinished, when the `Scheduler` starts again. Small trees are recovered at once,
 * and the others when they get a slot, so that no tree can keep the server from listening.
 */
export class RestartRecovery {
  /** The trees that were queued without being loaded. Each is recovered when it gets a slot. */
  private readonly unrecovered = new Map<string, 'queued' | 'loading'>();
  private treesLoadedAtStart = 0;

  constructor(private readonly dependencies: RecoveryDependencies) {}

  /** Whether a tree is being recovered in its slot. It then asks for another slot as it loads, which it does not need. */
  isLoading(rootId: string): boolean {
    return this.unrecovered.get(rootId) === 'loading';
  }

  /** Like `Trees.runInSlot`, but first recovers the tree, if that was put off. */
  async runInSlot(rootId: string): Promise<void> {
    const { trees } = this.dependencies;
    if (this.unrecovered.has(rootId)) {
      this.unrecovered.set(rootId, 'loading');
      await trees.recover(rootId).finally(() => this.unrecovered.delete(rootId));
      // A tree that has no work to do has left memory again.
      if (!trees.isLoaded(rootId)) return;
    }
    await trees.runInSlot(rootId);
  }

  /** Suspects are queued first, so that trees which wait for their trials cannot take all the slots before them. */
  async queueUnfinished(suspects: string[]): Promise<void> {
    const { store, log } = this.dependencies;
    const roots = [...(await store.runs.listRoots('running')), ...(await store.runs.listRoots('pending'))];
    const rank = ({ id }: RunSummary): number =>
      suspects.includes(id) ? suspects.indexOf(id) : suspects.length;
    for (const root of roots.toSorted((a, b) => rank(a) - rank(b))) {
      await this.recoverRoot(root, suspects.includes(root.id)).catch((error: unknown) =>
        log.error({ err: error, run_id: root.id }, 'A run could not be recovered'),
      );
    }
    await store.flush();
  }

  private async recoverRoot(root: RunSummary, isSuspect: boolean): Promise<void> {
    const { trees, guard, queue } = this.dependencies;
    // A pending run only needs queueing, unless `on_restart: fail` says that a restart must fail it.
    if (root.status === 'running' || (await this.failsOnRestart(root))) {
      if (await this.mayLoadAtStart(root)) {
        this.treesLoadedAtStart++;
        return guard.use(root.id, 'recovery', () => trees.recover(root.id));
      }
      this.unrecovered.set(root.id, 'queued');
    } else if (root.kept_back !== null) {
      return;
    }
    queue.enqueue(root, root.status === 'running' || isSuspect ? 'started' : 'new');
  }

  /** False if the workflow does not compile. Such a run fails when it gets its slot. */
  private failsOnRestart(root: RunSummary): Promise<boolean> {
    return this.dependencies.catalog.loadFromSnapshot(root).then(
      ({ plan }) => plan.onRestart === 'fail',
      () => false,
    );
  }

  /** A tree that is large, or that has been part of more than the last crash, must wait until the server listens. */
  private async mayLoadAtStart({ id, resumed_from }: RunSummary): Promise<boolean> {
    const { crashRecords } = this.dependencies.store;
    if (this.treesLoadedAtStart >= TREES_LOADED_AT_START) return false;
    const record = (await crashRecords.find(id))?.record;
    if (record && (record.crashes > 0 || record.claim)) return false;
    if (resumed_from !== null && (await crashRecords.isLargerThan(resumed_from, SMALL_TREE))) return false;
    return !(await crashRecords.isLargerThan(id, SMALL_TREE));
  }
}
