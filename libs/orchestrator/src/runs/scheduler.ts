import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { type Failure, PinrunError, type RunChange } from '#contracts';
import type { Catalog } from '#gitops';
import type { Plan } from '#language';
import { type RunHead, type Store, isPassingFault } from '#store';
import type { Admission } from './admission.js';
import type { RunQueue } from './run-queue.js';
import { TimerService } from './timer-service.js';
import { Superseded } from './tree-driver.js';
import type { Trees } from './trees.js';

const PENDING_PER_SWEEP = 50;

interface Parts {
  store: Store;
  catalog: Catalog;
  trees: Trees;
  queue: RunQueue;
  admission: Admission;
  /** Says what a plan needs that the server has not set up. */
  preflight(plan: Plan): Failure | undefined;
  log: Logger;
}

/** Sets stored runs going: after a restart, when a slot is free, and when a timer is due. */
export class Scheduler {
  private readonly alarm: TimerService;

  constructor(private readonly parts: Parts) {
    this.alarm = new TimerService(parts.store, parts.trees, parts.log);
    parts.store.on('committed', (change) => this.committed(change));
  }

  /** Takes up what the last process left unfinished. In a cluster that is the queue's job: others may be at work. */
  async recover(): Promise<void> {
    const { store, queue, admission, log } = this.parts;
    if (queue.isShared) return;
    for (const root of [...(await store.runs.roots('running')), ...(await store.runs.roots('pending'))]) {
      await this.recoverRoot(root).catch((error: unknown) =>
        log.error({ err: error, run_id: root.id }, 'A run could not be recovered'),
      );
    }
    await store.flush();
    for (const workflowId of await store.keptBack.workflows()) void admission.release(workflowId);
  }

  /** In a cluster: finds what a server left behind if it died between a commit and what should have followed it. */
  async sweep(): Promise<void> {
    const { store, queue, admission } = this.parts;
    for (const { id, wake_at } of await store.runs.roots('running'))
      if (wake_at === null) queue.enqueue(id, true);
    // Runs start in order, so one that was never queued soon is among the oldest.
    for (const { id } of await store.runs.oldestAdmitted(PENDING_PER_SWEEP)) queue.enqueue(id, false);
    for (const workflowId of await store.keptBack.workflows()) await admission.release(workflowId);
    this.alarm.set(Date.now());
  }

  start(): void {
    this.parts.queue.start((rootId) => this.deliver(rootId));
    this.alarm.start(false);
  }

  /** Works only on runs that this process touches. In a cluster it leaves even those to the servers. */
  startAlone(): void {
    const { queue, admission } = this.parts;
    if (queue.isShared) return;
    admission.leaveOthersAlone();
    queue.start((rootId) => this.deliver(rootId));
    this.alarm.start(true);
  }

  stop(): void {
    this.parts.queue.stop();
    this.alarm.stop();
  }

  private committed({ run, wakeAt }: RunChange): void {
    if (run.depth > 0) return;
    this.parts.admission.changed(run);
    this.alarm.note(run.id, wakeAt);
  }

  private async recoverRoot(root: RunHead): Promise<void> {
    const { catalog, trees, queue } = this.parts;
    if (root.status === 'running' || (await catalog.stored(root)).plan.onRestart === 'fail')
      await trees.with(root.id, () => Promise.resolve(), 'recovery');
    else if (root.kept_back === null) queue.enqueue(root.id, false);
  }

  private async deliver(rootId: string): Promise<void> {
    const { trees, log } = this.parts;
    try {
      await trees.with(
        rootId,
        (driver) =>
          driver.occupy(
            driver.machine.status === 'pending'
              ? { type: 'start', fault: this.parts.preflight(driver.pinned.plan) }
              : { type: 'tick' },
          ),
        'delivery',
      );
    } catch (error) {
      const isSettled =
        error instanceof Superseded || (error instanceof PinrunError && error.code === 'RUN_NOT_FOUND');
      if (isSettled) return;
      if (!isPassingFault(error)) log.error({ err: error, run_id: rootId }, 'A run could not be started');
      // A shared queue delivers it again at once.
      if (this.parts.queue.isShared) await delay(1000);
    }
  }
}
