import type { Logger } from 'pino';
import { type Failure, PinrunError, type Snapshot } from '#contracts';
import { type Input, Machine, type TreeState, createTree } from '#engine';
import type { Catalog } from '#gitops';
import type { Plan } from '#language';
import type { RunSummary, Store } from '#store';
import { StoredValues } from '../values/stored-values.js';
import type { AttemptRunner } from './attempts.js';
import { foldTree } from './fold-tree.js';
import type { RunQueue } from './run-queue.js';
import { SupersededError } from './superseded-error.js';
import { type DriverDependencies, TreeDriver } from './tree-driver.js';
import { UnloadableError } from './unloadable-error.js';

interface Dependencies {
  store: Store;
  catalog: Catalog;
  runner: AttemptRunner;
  queue: RunQueue;
  maxStoredBytes: number;
  /** Returns a failure if the plan needs a model, a secret or an MCP server that is not set up. */
  preflight: (plan: Plan) => Failure | undefined;
  log: Logger;
}

interface LoadedTree {
  loading: Promise<TreeDriver>;
  /** Set once `loading` has resolved. */
  driver: TreeDriver | undefined;
  /** How many calls are using the tree. It stays in memory until none is. */
  users: number;
}

/** Why a tree is loaded. A `request` must leave it alone if another server is running it; the others take it over. */
type LoadReason = 'request' | 'delivery' | 'recovery';

/**
 * Keeps a `TreeDriver` for each run tree that is in memory. A tree is loaded from its journal when the scheduler, a
 * timer or a request needs it, and is dropped when it comes to rest. All other trees are only on disk.
 */
export class Trees {
  private readonly loaded = new Map<string, LoadedTree>();
  private readonly driverDependencies: DriverDependencies;

  constructor(private readonly dependencies: Dependencies) {
    const { store, runner, queue, maxStoredBytes } = dependencies;
    this.driverDependencies = {
      store,
      valueSource: new StoredValues(store),
      runner,
      maxStoredBytes,
      // In a cluster any server may get the slot, so the tree is queued only after it has left memory here.
      requestSlot: queue.isShared ? undefined : ({ machine }) => queue.enqueue(machine.root, 'started'),
      onRest: (driver) => this.unloadIfUnused(driver.rootId),
      onError: (driver, error) => this.dropFailed(driver, error),
    };
    store.cluster?.bus.on('notice', (notice) => {
      if (notice.type === 'changed') this.loaded.get(notice.rootId)?.driver?.checkEpoch(notice.epoch);
    });
  }

  /** Starts or continues a tree that the queue has given a slot. Resolves when the tree needs the slot no more. */
  runInSlot(rootId: string): Promise<void> {
    return this.withDriver(rootId, this.load(rootId, 'delivery'), (driver) => {
      const { status, tree } = driver.machine;
      return driver.runInSlot(
        status === 'pending'
          ? { type: 'start', failure: this.dependencies.preflight(tree.plan) }
          : { type: 'tick' },
      );
    });
  }

  /** Gives a tree an input, such as a cancel, and resolves when its effect is on disk. */
  send(rootId: string, input: Input): Promise<void> {
    return this.withDriver(rootId, this.load(rootId, 'request'), (driver) => driver.sendDurably(input));
  }

  /** Loads a tree after a restart of the server. If the tree has work to do, its driver then asks for a slot. */
  recover(rootId: string): Promise<void> {
    return this.withDriver(rootId, this.load(rootId, 'recovery'), () => Promise.resolve());
  }

  /** Keeps a new tree in memory while `save` stores it, so that it need not be read back if it starts at once. */
  keepWhileStoring<Result>(
    rootId: string,
    machine: Machine,
    snapshot: Snapshot,
    save: () => Promise<Result>,
  ): Promise<Result> {
    if (this.dependencies.queue.isShared) return save();
    // The write that stores the tree is epoch 0.
    const driver = new TreeDriver(machine.root, machine, snapshot, 1, this.driverDependencies);
    return this.withDriver(rootId, Promise.resolve(driver), save);
  }

  /** Whether the tree is in this server's memory, or is being loaded. */
  isLoaded(rootId: string): boolean {
    return this.loaded.has(rootId);
  }

  /** The tree's driver, if this server holds the tree's slot. */
  runningHere(rootId: string): TreeDriver | undefined {
    const driver = this.loaded.get(rootId)?.driver;
    return driver?.hasSlot ? driver : undefined;
  }

  /** Reads a stored tree's state without driving it, as a backtest does. */
  readState(root: RunSummary): Promise<TreeState> {
    const { catalog, store } = this.dependencies;
    return UnloadableError.from(root.id, async () =>
      foldTree(store, createTree((await catalog.loadFromSnapshot(root)).plan), root.id),
    );
  }

  /** Like `readState`, for a resume: nodes whose effects other resumes have undone are marked as undone too. */
  async readStateToResume(root: RunSummary): Promise<TreeState> {
    const tree = await this.readState(root);
    for (const { run_id, node_id } of await this.dependencies.store.effects.listUndoneNodes(root.id)) {
      const node = tree.runs.get(run_id)?.nodes.get(node_id);
      if (node) node.mayBeUndone = true;
    }
    return tree;
  }

  /**
   * For a server that is stopping, and so starts no attempt: gives up the trees that have nothing in flight, so that
   * other servers need not wait for the rest.
   */
  stopIdle(): void {
    for (const { driver } of this.loaded.values()) if (driver?.hasSlot && !driver.isBusy) driver.stop();
  }

  stopAll(): void {
    for (const { driver } of this.loaded.values()) driver?.flushAndStop();
  }

  /** Calls `use` with the tree's driver, and keeps the tree in memory until that call has ended. */
  private async withDriver<Result>(
    rootId: string,
    loading: Promise<TreeDriver>,
    use: (driver: TreeDriver) => Promise<Result>,
  ): Promise<Result> {
    const tree = this.loaded.get(rootId) ?? { loading, driver: undefined, users: 0 };
    this.loaded.set(rootId, tree);
    tree.users++;
    try {
      tree.driver = await tree.loading;
      return await use(tree.driver);
    } finally {
      tree.users--;
      this.unloadIfUnused(rootId);
    }
  }

  private load(rootId: string, reason: LoadReason): Promise<TreeDriver> {
    return (
      this.loaded.get(rootId)?.loading ?? UnloadableError.from(rootId, () => this.restore(rootId, reason))
    );
  }

  /** Rebuilds a tree's machine from its journals. */
  private async restore(rootId: string, reason: LoadReason): Promise<TreeDriver> {
    const { store, catalog, queue } = this.dependencies;
    const root = await store.runs.requireSummary(rootId);
    if (root.held && queue.isShared && reason === 'request') throw new SupersededError();
    const { plan, snapshot } = await catalog.loadFromSnapshot(root);
    const resumed = root.resumed_from === null ? undefined : await store.runs.findSummary(root.resumed_from);
    const tree = createTree(plan, resumed && (await this.readStateToResume(resumed)));
    // The journals take several queries to read, so they fit together only if no server wrote in between.
    await foldTree(store, tree, rootId).finally(async () => {
      if (queue.isShared && (await store.runs.requireSummary(rootId)).epoch !== root.epoch)
        throw new SupersededError();
    });
    const machine = new Machine(tree);
    const driver = new TreeDriver(machine.root, machine, snapshot, root.epoch, this.driverDependencies);
    // Every load needs this input, as timers and the agenda are not journalled. `held` means that a server had the
    // tree's slot at its last write, so that server has died or lost the tree in the middle of its work.
    driver.send({ type: 'recover', restarted: reason === 'recovery' || Boolean(root.held) });
    return driver;
  }

  private unloadIfUnused(rootId: string): void {
    const { queue } = this.dependencies;
    const tree = this.loaded.get(rootId);
    if (!tree || tree.users > 0 || tree.driver?.isAtRest === false) return;
    this.loaded.delete(rootId);
    tree.driver?.values.close();
    if (queue.isShared && tree.driver?.machine.hasWork) {
      // Whichever server gets the slot reads the tree from its journal.
      tree.driver.stop();
      queue.enqueue(tree.driver.machine.root, 'started');
    }
  }

  private dropFailed(driver: TreeDriver, error: unknown): void {
    const { queue, log } = this.dependencies;
    const run_id = driver.rootId;
    if (error instanceof SupersededError && queue.isShared)
      log.info({ run_id }, 'Another server has written to a run, so this one lets go of it');
    else if (!(error instanceof PinrunError))
      log.error(
        { err: error, run_id },
        'A run was taken out of service; it goes on when it is next recovered',
      );
    if (this.loaded.get(run_id)?.driver === driver) this.loaded.delete(run_id);
  }
}
