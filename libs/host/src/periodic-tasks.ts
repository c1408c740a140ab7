import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf } from '#contracts';

/** Repeats a server's background tasks, such as firing triggers and deleting old runs, until `Runtime` stops it. */
export class PeriodicTasks {
  private readonly stopping = new AbortController();

  constructor(private readonly log: Logger) {}

  /**
   * Runs a task now, and again `intervalMs` after each time that it ends. If the task resolves to a number, that is
   * the delay in milliseconds for this one time. An error is logged, and does not stop the repetition.
   */
  repeat(name: string, intervalMs: number, task: () => Promise<unknown>): void {
    const { signal } = this.stopping;
    const loop = async (): Promise<void> => {
      while (!signal.aborted) {
        const result = await task().catch((error: unknown) => {
          if (!signal.aborted) this.log.warn(`${name} failed, and is tried again: ${messageOf(error)}`);
        });
        const delayMs = typeof result === 'number' ? result : intervalMs;
        await delay(delayMs, undefined, { signal }).catch(() => undefined);
      }
    };
    void loop();
  }

  stop(): void {
    this.stopping.abort();
  }
}
