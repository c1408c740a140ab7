import { PinrunError, type Run, isFinished } from '#contracts';
import type { Logger } from 'pino';
import type { Store } from '#store';
import type { RunQueue } from './run-queue.js';

/** Decides which new runs are taken, and when they may join the queue. The counts are the store's. */
export class Admission {
  /** Set if only the runs that this process made may be queued. */
  private own: Set<string> | undefined;

  constructor(
    private readonly store: Store,
    private readonly queue: RunQueue,
    private readonly maxPending: number,
    private readonly log: Logger,
  ) {}

  leaveOthersAlone(): void {
    this.own = new Set();
  }

  /** Stores a new root and queues it. False if its idempotency key was taken meanwhile. */
  async admit(
    write: Parameters<Store['create']>[0],
    own: Parameters<Store['create']>[1],
    workflowId: string,
  ): Promise<boolean> {
    const storing = this.store.create(write, own, this.maxPending);
    // Its start then shares a sync with it. If it is refused, so is that write, and no side effect has begun.
    const startsAtOnce = own.kept_back === null && this.queue.hasRoomHere && !this.store.stalled;
    if (startsAtOnce) this.queue.enqueue(write.rootId, false);
    const result = await storing;
    if (result === 'saturated')
      throw new PinrunError(
        'ADMISSION_SATURATED',
        `${this.maxPending} runs are already waiting to start; try again shortly, or raise PINRUN_MAX_PENDING_RUNS.`,
      );
    if (result === 'repeated') return false;
    this.own?.add(write.rootId);
    if (own.kept_back !== null) void this.release(workflowId);
    else if (!startsAtOnce) this.queue.enqueue(write.rootId, false);
    return true;
  }

  /** Told of every committed change to a root. */
  changed(root: Run): void {
    if (isFinished(root)) void this.release(root.workflow_id);
  }

  /** Queues those runs of a workflow that its `concurrency` no longer keeps back. */
  async release(workflowId: string): Promise<void> {
    try {
      for (const id of await this.store.keptBack.release(workflowId))
        if (this.own?.has(id) ?? true) this.queue.enqueue(id, false);
    } catch (error) {
      if (!(error instanceof PinrunError))
        this.log.warn({ err: error, workflow_id: workflowId }, 'Waiting runs could not be let through');
    }
  }
}
