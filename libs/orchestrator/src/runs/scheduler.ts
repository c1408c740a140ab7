import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { PinrunError, type RunChange, isFinished } from '#contracts';
import type { Machine } from '#engine';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { type RunSummary, type Store, isTransientError } from '#store';
import type { CrashGuard } from './crash-guard.js';
import type { RunQueue } from './run-queue.js';
import { TimerService } from './timer-service.js';
import type { Trees } from './trees.js';

const PENDING_RUNS_PER_SWEEP = 50;
const REDELIVERY_DELAY_MS = 1000;
/** Before the server listens, it loads at most this many trees, and none that is larger than `SMALL_TREE`. */
const TREES_LOADED_AT_START = 100;
const SMALL_TREE = { events: 2000, bytes: 1_000_000 };

interface Dependencies {
  store: Store;
  catalog: Catalog;
  trees: Trees;
  guard: CrashGuard;
  queue: RunQueue;
  maxPendingRuns: number;
  log: Logger;
}

/** The columns that make a repeated request harmless. Both are null for a request without a key. */
export interface Idempotency {
  idempotency_key: string | null;
  request_hash: string | null;
}

/**
 * Decides when a run tree gets to work. It stores and queues the runs that `RunStarter` makes, hands each tree that
 * the queue delivers to `Trees`, and after a restart queues again what was unfinished.
 */
export class Scheduler {
  private readonly timers: TimerService;
  /** Set by `startOwnRunsOnly`: the runs that this process has made. It then queues no others. */
  private ownRuns: Set<string> | undefined;
  /** The trees that `recover` has queued without loading them. Each is recovered when it gets a slot. */
  private readonly unrecovered = new Map<string, 'queued' | 'loading'>();
  private treesLoadedAtStart = 0;

  constructor(private readonly dependencies: Dependencies) {
    const { store, trees, guard, log } = dependencies;
    const tick = (id: string): Promise<void> =>
      guard.use(id, 'timer', () => trees.send(id, { type: 'tick' }));
    this.timers = new TimerService(store, tick, log);
    store.on('committed', (change) => this.onCommitted(change));
  }

  /**
   * Stores a new root run, and queues it. Returns false if another request has taken its idempotency key meanwhile.
   * Throws if too many runs are waiting.
   */
  admit(
    rootId: string,
    machine: Machine,
    { plan, snapshot }: PinnedWorkflow,
    idempotency: Idempotency,
  ): Promise<boolean> {
    const { store, trees, queue, maxPendingRuns } = this.dependencies;
    const write = { rootId, epoch: 0, held: false, changes: machine.takeChanges(), snapshot };
    // Under a `concurrency` limit, a run is held back until there is room. The column `kept_back` stores that limit.
    const concurrencyLimit = plan.concurrency ?? null;

    return trees.keepWhileStoring(rootId, machine, snapshot, async () => {
      const storing = store.createRoot(
        write,
        { ...idempotency, kept_back: concurrencyLimit },
        maxPendingRuns,
      );
      // Starting the run while it is being stored saves one disk sync. If the store rejects the run, it also
      // rejects the run's first events, and no side effect begins before those are on disk.
      // A scheduled run is stored first. If it crashed the server unstored, every restart would fire it again.
      const isScheduled = write.changes[0]?.run.source === 'schedule';
      const startsAtOnce =
        concurrencyLimit === null && !isScheduled && queue.hasRoomHere && !store.stallError;
      if (startsAtOnce) queue.enqueue(rootId, 'new');

      const result = await storing;
      if (result === 'saturated')
        throw new PinrunError(
          'ADMISSION_SATURATED',
          `${maxPendingRuns} runs are already waiting to start; try again shortly, or raise PINRUN_MAX_PENDING_RUNS.`,
        );
      if (result === 'repeated') return false;
      this.ownRuns?.add(rootId);
      if (concurrencyLimit !== null) void this.releaseHeldBackRuns(plan.id);
      else if (!startsAtOnce) queue.enqueue(rootId, 'new');
      return true;
    });
  }

  /** Begins to work on queued runs and due timers. */
  start(): void {
    this.dependencies.queue.start((rootId) => this.deliver(rootId));
    this.timers.start({ ownRunsOnly: false });
  }

  /**
   * Like `start`, for a command that runs without a server: it works only on the runs that it starts or answers. In
   * a cluster it leaves even those to the servers.
   */
  startOwnRunsOnly(): void {
    const { queue } = this.dependencies;
    if (queue.isShared) return;
    this.ownRuns = new Set();
    queue.start((rootId) => this.deliver(rootId));
    this.timers.start({ ownRunsOnly: true });
  }

  stop(): void {
    this.dependencies.queue.stop();
    this.timers.stop();
  }

  /** Queues what the last process left unfinished. In a cluster the shared queue does that, as others may be at work. */
  async recover(): Promise<void> {
    const { store, guard, queue } = this.dependencies;
    // Recovery writes, but a server must also start on a full disk. Recovery then goes on when there is space.
    const stalled = new Promise((resolve) => store.once('stalled', resolve));
    const recovered = guard
      .recover()
      .then((suspects) => (queue.isShared ? undefined : this.recoverRoots(suspects)));
    await Promise.race([recovered, stalled]);
  }

  /** Called regularly in a cluster. Queues the runs of a server that died after storing them, but before queueing them. */
  async sweep(): Promise<void> {
    const { store, queue } = this.dependencies;
    for (const { id, wake_at } of await store.runs.listRoots('running'))
      if (wake_at === null) queue.enqueue(id, 'started');
    // Runs start in order, so a run that was never queued is soon among the oldest pending ones.
    for (const { id } of await store.runs.listRootsWaitingForSlot(PENDING_RUNS_PER_SWEEP))
      queue.enqueue(id, 'new');
    for (const workflowId of await store.concurrencyLimiter.listWorkflowsWithHeldBackRuns())
      await this.releaseHeldBackRuns(workflowId);
    this.timers.checkBy(Date.now());
  }

  /** Called by the queue when a tree gets a slot. The tree holds the slot until this resolves. */
  private async deliver(rootId: string): Promise<void> {
    const { trees, guard, queue, log } = this.dependencies;
    // A tree that is recovered in its slot asks for another as it loads, which it does not need.
    if (this.unrecovered.get(rootId) === 'loading' || (!queue.isShared && trees.runningHere(rootId))) return;
    try {
      await guard.use(rootId, 'slot', () => this.runInSlot(rootId));
    } catch (error) {
      // The run is deleted, another server has it, or this one is stopping.
      if (error instanceof PinrunError && ['RUN_NOT_FOUND', 'RUNTIME_UNAVAILABLE'].includes(error.code))
        return;
      if (!isTransientError(error)) log.error({ err: error, run_id: rootId }, 'A run could not be started');
      // A shared queue would deliver the tree again at once, and fail in a tight loop.
      if (queue.isShared) await delay(REDELIVERY_DELAY_MS);
    }
  }

  private async runInSlot(rootId: string): Promise<void> {
    const { trees } = this.dependencies;
    if (this.unrecovered.has(rootId)) {
      this.unrecovered.set(rootId, 'loading');
      await trees.recover(rootId).finally(() => this.unrecovered.delete(rootId));
      // A tree that has no work to do has left memory again.
      if (!trees.isLoaded(rootId)) return;
    }
    await trees.runInSlot(rootId);
  }

  private onCommitted({ run, wakeAt }: RunChange): void {
    if (run.depth > 0) return;
    if (isFinished(run)) void this.releaseHeldBackRuns(run.workflow_id);
    this.timers.onRootChanged(run.id, wakeAt);
  }

  /** Queues the held-back runs of a workflow for which its `concurrency` limit now has room. */
  private async releaseHeldBackRuns(workflowId: string): Promise<void> {
    const { store, queue, log } = this.dependencies;
    try {
      for (const id of await store.concurrencyLimiter.release(workflowId))
        if (!this.ownRuns || this.ownRuns.has(id)) queue.enqueue(id, 'new');
    } catch (error) {
      if (!(error instanceof PinrunError))
        log.warn({ err: error, workflow_id: workflowId }, 'Waiting runs could not be let through');
    }
  }

  /** Suspects are queued first, so that trees which wait for their trials cannot take all the slots before them. */
  private async recoverRoots(suspects: string[]): Promise<void> {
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
    for (const workflowId of await store.concurrencyLimiter.listWorkflowsWithHeldBackRuns())
      void this.releaseHeldBackRuns(workflowId);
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
    queue.enqueue(root.id, root.status === 'running' || isSuspect ? 'started' : 'new');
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
