import type { Logger } from 'pino';
import type { Store } from '#store';
import { LONGEST_TIMER_MS } from './tree-driver.js';
import type { Trees } from './trees.js';

const BATCH = 50;
const AFTER_FAULT_MS = 1000;

/** One timer for all paused trees. Their due times are in the store, so they cost no memory and outlive a restart. */
export class Alarm {
  private timer: { at: number; handle: NodeJS.Timeout } | undefined;
  private stopped = false;

  constructor(
    private readonly store: Store,
    private readonly trees: Trees,
    private readonly log: Logger,
  ) {}

  /** Makes sure that the alarm rings no later than this. */
  set(at: number): void {
    if (this.stopped || (this.timer && this.timer.at <= at)) return;
    clearTimeout(this.timer?.handle);
    const delay = Math.min(Math.max(0, at - Date.now()), LONGEST_TIMER_MS);
    const ring = (): void => {
      this.timer = undefined;
      this.wakeDue().catch((error: unknown) => {
        if (!this.stopped) this.log.error({ err: error }, 'A paused run could not be woken');
        this.set(Date.now() + AFTER_FAULT_MS);
      });
    };
    this.timer = { at: Date.now() + delay, handle: setTimeout(ring, delay) };
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer?.handle);
  }

  private async wakeDue(): Promise<void> {
    const sleepers = await this.store.runs.sleepers(BATCH);
    const due = sleepers.filter((sleeper) => sleeper.wake_at <= Date.now());
    const wake = ({ id }: { id: string }): Promise<void> =>
      this.trees.with(id, (driver) => {
        driver.feed({ type: 'tick' });
        return driver.durable();
      });
    await Promise.all(due.map(wake));
    const next = due.length === BATCH ? Date.now() : sleepers[due.length]?.wake_at;
    if (next !== undefined) this.set(next);
  }
}
