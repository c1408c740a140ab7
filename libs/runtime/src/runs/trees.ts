import type { Logger } from 'pino';
import { PinrunError } from '#contracts';
import { Machine, type TreeState, foldTree } from '#engine';
import type { RunHead, Store } from '#store';
import type { Executors } from '../executors/executors.js';
import type { Catalog, Pinned } from '../workflows/catalog.js';
import type { RunQueue } from './run-queue.js';
import { type DriverServices, TreeDriver } from './tree-driver.js';

interface Entry {
  loading: Promise<TreeDriver>;
  driver: TreeDriver | undefined;
  users: number;
}

export async function requireRun(store: Store, id: string): Promise<RunHead> {
  const head = await store.runs.head(id);
  if (!head) throw new PinrunError('RUN_NOT_FOUND', `There is no run ${id}; GET /api/runs lists them.`);
  return head;
}

/** The run trees that are in memory: those that work, and those that a request is using. The rest are only on disk. */
export class Trees {
  private readonly entries = new Map<string, Entry>();
  private readonly services: DriverServices;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    executors: Executors,
    queue: RunQueue,
    log: Logger,
  ) {
    this.services = {
      store,
      executors,
      needsSlot: (driver) => queue.enqueue(driver.tenant.treeId, true),
      rested: (driver) => this.sweep(driver.tenant.treeId),
      broke: (driver, error) => {
        log.error(
          { err: error, run_id: driver.tenant.treeId },
          'A run was taken out of service; it goes on when the server next starts',
        );
        this.sweep(driver.tenant.treeId);
      },
    };
  }

  /** Does something with a tree, reading it from its journal if need be. `restarted` is for recovery. */
  with<Result>(
    rootId: string,
    use: (driver: TreeDriver) => Promise<Result>,
    restarted = false,
  ): Promise<Result> {
    return this.using(rootId, this.entries.get(rootId)?.loading ?? this.load(rootId, restarted), use);
  }

  /** As `with`, for a tree that was made a moment ago and need not be read back. */
  withNew<Result>(
    rootId: string,
    machine: Machine,
    pinned: Pinned,
    use: () => Promise<Result>,
  ): Promise<Result> {
    return this.using(
      rootId,
      Promise.resolve(new TreeDriver(machine.record(rootId), machine, pinned, this.services)),
      use,
    );
  }

  /** A stored tree's state, for a run that resumes it. */
  async fold(root: RunHead): Promise<TreeState> {
    return foldTree((await this.catalog.stored(root)).plan, await this.store.journals(root.id));
  }

  haltAll(): void {
    for (const { driver } of this.entries.values()) driver?.halt();
  }

  private async using<Result>(
    rootId: string,
    loading: Promise<TreeDriver>,
    use: (driver: TreeDriver) => Promise<Result>,
  ): Promise<Result> {
    const entry = this.entries.get(rootId) ?? { loading, driver: undefined, users: 0 };
    this.entries.set(rootId, entry);
    entry.users++;
    try {
      entry.driver = await entry.loading;
      return await use(entry.driver);
    } finally {
      entry.users--;
      this.sweep(rootId);
    }
  }

  private async load(rootId: string, restarted: boolean): Promise<TreeDriver> {
    const head = await requireRun(this.store, rootId);
    const pinned = await this.catalog.stored(head);
    const resumed = head.resumed_from === null ? undefined : await this.store.runs.head(head.resumed_from);
    const machine = Machine.restore(
      pinned.plan,
      await this.store.journals(rootId),
      resumed && (await this.fold(resumed)),
    );
    const driver = new TreeDriver(machine.record(rootId), machine, pinned, this.services);
    driver.feed({ type: 'recover', restarted });
    return driver;
  }

  private sweep(rootId: string): void {
    const entry = this.entries.get(rootId);
    if (entry?.users === 0 && (entry.driver?.isAtRest ?? true)) this.entries.delete(rootId);
  }
}
