import type { Logger } from 'pino';
import { type Store, isTransientError } from '#store';
import { timerDelayUntil, waitAtMost } from './clock.js';
import { SupersededError } from './superseded-error.js';

const BATCH_SIZE = 50;
const RETRY_DELAY_MS = 1000;
/** How long a batch waits for one tree, which may be a suspect that waits for its trial. */
const SLOW_WAKE_MS = 1000;

/**
 * Wakes paused run trees when a wait, a timeout or a retry is due, on behalf of the `Scheduler`. The due times are in
 * the store, so they cost no memory and survive a restart. One timer serves them all.
 */
export class TimerService {
  private timer: { at: number; handle: NodeJS.Timeout } | undefined;
  private isStopped = true;
  /** Set with `ownRunsOnly`: the due times of the runs that this process has changed, by id. It wakes no others. */
  private ownDueTimes: Map<string, number> | undefined;
  /** The due trees that are slow to wake, or have just failed to. Batches leave them out, so they block no others. */
  private readonly setAside = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly tick: (rootId: string) => Promise<void>,
    private readonly log: Logger,
  ) {}

  start({ ownRunsOnly }: { ownRunsOnly: boolean }): void {
    this.isStopped = false;
    this.ownDueTimes = ownRunsOnly ? new Map() : undefined;
    this.checkBy(Date.now());
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer?.handle);
  }

  /** Called for each committed change to a root run. `wakeAt` is null if the tree needs no waking. */
  onRootChanged(rootId: string, wakeAt: number | null): void {
    if (wakeAt === null) {
      this.ownDueTimes?.delete(rootId);
    } else {
      this.ownDueTimes?.set(rootId, wakeAt);
      this.checkBy(wakeAt);
    }
  }

  /** Makes sure that the next check for due trees comes no later than `at`. */
  checkBy(at: number): void {
    if (this.isStopped || (this.timer && this.timer.at <= at)) return;
    clearTimeout(this.timer?.handle);
    const delay = timerDelayUntil(at);
    this.timer = { at: Date.now() + delay, handle: setTimeout(() => this.check(), delay) };
  }

  private check(): void {
    this.timer = undefined;
    this.wakeDueTrees().catch((error: unknown) => {
      this.logError(error);
      this.checkBy(Date.now() + RETRY_DELAY_MS);
    });
  }

  private async wakeDueTrees(): Promise<void> {
    const listed = this.ownDueTimes
      ? Array.from(this.ownDueTimes, ([id, wake_at]) => ({ id, wake_at })).toSorted(
          (a, b) => a.wake_at - b.wake_at,
        )
      : await this.store.runs.listRunsWithTimers(BATCH_SIZE + this.setAside.size);
    const earliestFirst = listed.filter(({ id }) => !this.setAside.has(id));
    const due = earliestFirst.filter((root) => root.wake_at <= Date.now());
    await Promise.all(due.map(({ id }) => this.wake(id)));
    // After a full batch, more trees may be due already.
    const next = due.length >= BATCH_SIZE ? Date.now() : earliestFirst[due.length]?.wake_at;
    if (next !== undefined) this.checkBy(next);
  }

  /** Resolves when the tree has been woken, or has been set aside. */
  private async wake(rootId: string): Promise<void> {
    let isWoken = false;
    const waking = this.tick(rootId).then(
      () => (isWoken = true),
      (error: unknown) => this.logError(error, rootId),
    );
    await waitAtMost(SLOW_WAKE_MS, waking);
    if (isWoken) return;
    this.setAside.add(rootId);
    void waking
      .then(() => waitAtMost(RETRY_DELAY_MS))
      .finally(() => {
        this.setAside.delete(rootId);
        this.checkBy(Date.now());
      });
  }

  private logError(error: unknown, run_id?: string): void {
    const isExpected = this.isStopped || error instanceof SupersededError || isTransientError(error);
    if (!isExpected) this.log.error({ err: error, run_id }, 'A paused run could not be woken');
  }
}
