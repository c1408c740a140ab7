import type { Logger } from 'pino';
import { type Store, isPassingFault } from '#store';
import { LONGEST_TIMER_MS, Superseded } from './tree-driver.js';
import type { Trees } from './trees.js';

const BATCH = 50;
const AFTER_FAULT_MS = 1000;

/** One timer for all paused trees. Their due times are in the store, so they cost no memory and outlive a restart. */
export class TimerService {
  private timer: { at: number; handle: NodeJS.Timeout } | undefined;
  private stopped = true;
  /** Set if only the runs that this process has touched may be woken: their times, by id. */
  private own: Map<string, number> | undefined;

  constructor(
    private readonly store: Store,
    private readonly trees: Trees,
    private readonly log: Logger,
  ) {}

  start(alone: boolean): void {
    this.stopped = false;
    this.own = alone ? new Map() : undefined;
    this.set(Date.now());
  }

  /** Told of each committed change to a root. */
  note(rootId: string, wakeAt: number | null): void {
    if (wakeAt === null) return void this.own?.delete(rootId);
    this.own?.set(rootId, wakeAt);
    this.set(wakeAt);
  }

  /** Makes sure that the alarm rings no later than this. */
  set(at: number): void {
    if (this.stopped || (this.timer && this.timer.at <= at)) return;
    clearTimeout(this.timer?.handle);
    const delay = Math.min(Math.max(0, at - Date.now()), LONGEST_TIMER_MS);
    const ring = (): void => {
      this.timer = undefined;
      this.wakeDue().catch((error: unknown) => {
        if (!this.stopped && !(error instanceof Superseded) && !isPassingFault(error))
          this.log.error({ err: error }, 'A paused run could not be woken');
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
    const own =
      this.own &&
      Array.from(this.own, ([id, wake_at]) => ({ id, wake_at })).toSorted((a, b) => a.wake_at - b.wake_at);
    const sleepers = own ?? (await this.store.runs.sleepers(BATCH));
    const due = sleepers.filter((sleeper) => sleeper.wake_at <= Date.now());
    const wake = ({ id }: { id: string }): Promise<void> =>
      this.trees.with(id, (driver) => driver.steer({ type: 'tick' }));
    await Promise.all(due.map(wake));
    const next = due.length === BATCH ? Date.now() : sleepers[due.length]?.wake_at;
    if (next !== undefined) this.set(next);
  }
}
