import type { Logger } from 'pino';
import { PinrunError } from '#contracts';
import { Machine, type TreeState, foldTree } from '#engine';
import type { Performer } from '#executors';
import type { Catalog, Pinned } from '#gitops';
import type { RunHead, Store } from '#store';
import type { RunQueue } from './run-queue.js';
import { type DriverServices, Superseded, TreeDriver } from './tree-driver.js';

interface Entry {
  loading: Promise<TreeDriver>;
  driver: TreeDriver | undefined;
  users: number;
}

/** Only a `request` leaves a tree alone that another server is working on. */
type Purpose = 'request' | 'delivery' | 'recovery';

/** The run trees that are in memory: those that work, and those that a request is using. The rest are only on disk. */
export class Trees {
  private readonly entries = new Map<string, Entry>();
  private readonly services: DriverServices;

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    executors: Performer,
    private readonly queue: RunQueue,
    log: Logger,
  ) {
    this.services = {
      store,
      executors,
      needsSlot: queue.isShared ? undefined : (driver) => queue.enqueue(driver.rootId, true),
      rested: (driver) => this.sweep(driver.rootId),
      broke: (driver, error) => {
        const run_id = driver.rootId;
        if (error instanceof Superseded && queue.isShared)
          log.info({ run_id }, 'Another server has written to a run, so this one lets go of it');
        else if (!(error instanceof PinrunError))
          log.error(
            { err: error, run_id },
            'A run was taken out of service; it goes on when it is next recovered',
          );
        if (this.entries.get(run_id)?.driver === driver) this.entries.delete(run_id);
      },
    };
    store.exchange?.bus.on(
      'notice',
      (notice) => notice.type === 'changed' && this.entries.get(notice.rootId)?.driver?.hear(notice.epoch),
    );
  }

  /** Does something with a tree, reading it from its journal if need be. */
  with<Result>(
    rootId: string,
    use: (driver: TreeDriver) => Promise<Result>,
    purpose: Purpose = 'request',
  ): Promise<Result> {
    return this.using(rootId, this.entries.get(rootId)?.loading ?? this.load(rootId, purpose), use);
  }

  /** As `with`, for a tree that `use` is about to store, and that need not be read back if it starts here at once. */
  withNew<Result>(
    rootId: string,
    machine: Machine,
    pinned: Pinned,
    use: () => Promise<Result>,
  ): Promise<Result> {
    if (this.queue.isShared) return use();
    return this.using(
      rootId,
      Promise.resolve(new TreeDriver(machine.record(rootId), machine, pinned, 1, this.services)),
      use,
    );
  }

  /** The tree's driver, if this server has the slot for it. */
  heldHere(rootId: string): TreeDriver | undefined {
    const driver = this.entries.get(rootId)?.driver;
    return driver?.hasSlot ? driver : undefined;
  }

  /** A stored tree's state, for a run that resumes or replays it. */
  async fold(root: RunHead): Promise<TreeState> {
    return foldTree((await this.catalog.stored(root)).plan, await this.store.journals(root.id));
  }

  stopAll(): void {
    for (const { driver } of this.entries.values()) driver?.stop();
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

  private async load(rootId: string, purpose: Purpose): Promise<TreeDriver> {
    const { store, queue } = this;
    const head = await store.runs.require(rootId);
    if (head.held && queue.isShared && purpose === 'request') throw new Superseded();
    const pinned = await this.catalog.stored(head);
    const resumed = head.resumed_from === null ? undefined : await store.runs.head(head.resumed_from);
    const journals = await store.journals(rootId);
    // Read in several queries, the journals fit together only if nobody wrote in between.
    if (queue.isShared && (await store.runs.require(rootId)).epoch !== head.epoch) throw new Superseded();
    const machine = Machine.restore(pinned.plan, journals, resumed && (await this.fold(resumed)));
    const driver = new TreeDriver(machine.record(rootId), machine, pinned, head.epoch, this.services);
    driver.feed({ type: 'recover', restarted: purpose === 'recovery' || Boolean(head.held) });
    return driver;
  }

  private sweep(rootId: string): void {
    const entry = this.entries.get(rootId);
    if (entry?.users !== 0 || entry.driver?.isAtRest === false) return;
    this.entries.delete(rootId);
    if (!this.queue.isShared || !entry.driver?.machine.hasWork) return;
    // Whichever server gets the slot reads it from the journal.
    entry.driver.halt();
    this.queue.enqueue(rootId, true);
  }
}
