import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { PinrunError, type RunChange, isFinished } from '#contracts';
import type { Machine } from '#engine';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { type RunSummary, type Store, isTransientError } from '#store';
import type { RunQueue } from './run-queue.js';
import { SupersededError } from './superseded-error.js';
import { TimerService } from './timer-service.js';
import type { Trees } from './trees.js';

const PENDING_RUNS_PER_SWEEP = 50;
const REDELIVERY_DELAY_MS = 1000;

interface Dependencies {
  store: Store;
  catalog: Catalog;
  trees: Trees;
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

  constructor(private readonly dependencies: Dependencies) {
    const { store, trees, log } = dependencies;
    this.timers = new TimerService(store, trees, log);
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
      const startsAtOnce = concurrencyLimit === null && queue.hasRoomHere && !store.stallError;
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
    const { store, queue, log } = this.dependencies;
    if (queue.isShared) return;
    for (const root of [
      ...(await store.runs.listRoots('running')),
      ...(await store.runs.listRoots('pending')),
    ]) {
      await this.recoverRoot(root).catch((error: unknown) =>
        log.error({ err: error, run_id: root.id }, 'A run could not be recovered'),
      );
    }
    await store.flush();
    for (const workflowId of await store.concurrencyLimiter.listWorkflowsWithHeldBackRuns())
      void this.releaseHeldBackRuns(workflowId);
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
    const { trees, queue, log } = this.dependencies;
    try {
      await trees.runInSlot(rootId);
    } catch (error) {
      const isDeleted = error instanceof PinrunError && error.code === 'RUN_NOT_FOUND';
      if (isDeleted || error instanceof SupersededError) return;
      if (!isTransientError(error)) log.error({ err: error, run_id: rootId }, 'A run could not be started');
      // A shared queue would deliver the tree again at once, and fail in a tight loop.
      if (queue.isShared) await delay(REDELIVERY_DELAY_MS);
    }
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

  private async recoverRoot(root: RunSummary): Promise<void> {
    const { catalog, trees, queue } = this.dependencies;
    // A pending run only needs queueing, unless `on_restart: fail` says that a restart must fail it.
    if (root.status === 'running' || (await catalog.loadFromSnapshot(root)).plan.onRestart === 'fail')
      await trees.recover(root.id);
    else if (root.kept_back === null) queue.enqueue(root.id, 'new');
  }
}
