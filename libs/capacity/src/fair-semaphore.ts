import { FairQueue } from './fair-queue.js';

type Release = () => void;

const NOTHING_TO_RELEASE: Release = () => undefined;

/** Shares a limited number of places among run trees. The next free place goes to the tree that holds the fewest. */
export class FairSemaphore {
  private readonly queue = new FairQueue<(release: Release) => void>();

  constructor(private readonly places: number) {}

  /**
   * Waits for a place, and resolves to the function that gives it back. If the signal aborts first, this resolves at
   * once without a place, so the caller must check the signal before it begins its work.
   */
  acquire(treeId: string, signal: AbortSignal): Promise<Release> {
    if (signal.aborted) return Promise.resolve(NOTHING_TO_RELEASE);
    const mustWait = this.queue.held >= this.places;
    return new Promise((resolve) => {
      const onAbort = (): void => {
        withdraw();
        resolve(NOTHING_TO_RELEASE);
      };
      const withdraw = this.queue.add(treeId, (release) => {
        if (mustWait) signal.removeEventListener('abort', onAbort);
        resolve(release);
      });
      if (mustWait) signal.addEventListener('abort', onAbort);
      else this.grantNext();
    });
  }

  private grantNext(): void {
    const turn = this.queue.take();
    turn?.item(() => {
      turn.release();
      this.grantNext();
    });
  }
}
