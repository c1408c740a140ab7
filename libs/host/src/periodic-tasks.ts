import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf } from '#contracts';

/** Work that a server does over and over in the background. */
export class PeriodicTasks {
  private readonly stopping = new AbortController();

  constructor(private readonly log: Logger) {}

  /** Does it now, and again after each pause. `work` may give a pause of its own for this once. */
  repeat(name: string, pauseMs: number, work: () => Promise<unknown>): void {
    const { signal } = this.stopping;
    const loop = async (): Promise<void> => {
      while (!signal.aborted) {
        const pause = await work().catch(
          (error: unknown) =>
            signal.aborted || this.log.warn(`${name} failed, and is tried again: ${messageOf(error)}`),
        );
        await delay(typeof pause === 'number' ? pause : pauseMs, undefined, { signal }).catch(
          () => undefined,
        );
      }
    };
    void loop();
  }

  stop(): void {
    this.stopping.abort();
  }
}
