import type { Logger } from 'pino';
import { type Failure, PinrunError, type RunChange } from '#contracts';
import type { Plan } from '#language';
import type { RunHead, Store } from '#store';
import type { Catalog } from '../workflows/catalog.js';
import type { Admission } from './admission.js';
import { Alarm } from './alarm.js';
import type { RunQueue } from './run-queue.js';
import type { Trees } from './trees.js';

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
  private readonly alarm: Alarm;

  constructor(private readonly parts: Parts) {
    this.alarm = new Alarm(parts.store, parts.trees, parts.log);
  }

  /** Takes up what the last process left unfinished. Nothing is executed before `start`. */
  async recover(): Promise<void> {
    const { store, log } = this.parts;
    const roots = await store.runs.unfinishedRoots();
    for (const status of ['paused', 'running', 'pending']) {
      for (const root of roots.filter((each) => each.status === status)) {
        await this.recoverRoot(root).catch((error: unknown) =>
          log.error({ err: error, run_id: root.id }, 'A run could not be recovered'),
        );
      }
    }
    await store.flush();
  }

  /** `alone`: only runs that this process has touched are worked on. */
  start(alone: boolean): void {
    this.parts.queue.start((rootId) => this.deliver(rootId));
    this.alarm.start(alone);
  }

  stop(): void {
    this.parts.queue.stop();
    this.alarm.stop();
  }

  committed({ run, wakeAt }: RunChange): void {
    if (run.depth === 0) this.parts.admission.changed(run);
    if (run.depth === 0) this.alarm.note(run.id, wakeAt);
  }

  private async recoverRoot(root: RunHead): Promise<void> {
    const { catalog, trees, admission } = this.parts;
    const plan = root.status === 'pending' ? (await catalog.stored(root)).plan : undefined;
    admission.admit(root, plan?.concurrency);
    if (root.status === 'running' || plan?.onRestart === 'fail')
      await trees.with(root.id, () => Promise.resolve(), true);
  }

  private async deliver(rootId: string): Promise<void> {
    const { trees, log } = this.parts;
    try {
      await trees.with(rootId, (driver) =>
        driver.occupy(
          driver.machine.status === 'pending'
            ? { type: 'start', fault: this.parts.preflight(driver.pinned.plan) }
            : { type: 'tick' },
        ),
      );
    } catch (error) {
      const wasDeleted = error instanceof PinrunError && error.code === 'RUN_NOT_FOUND';
      if (!wasDeleted) log.error({ err: error, run_id: rootId }, 'A run could not be started');
    }
  }
}
