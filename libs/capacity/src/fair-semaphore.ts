import { FairQueue } from './fair-queue.js';

type Release = () => void;

const NOTHING_TO_RELEASE: Release = () => undefined;

/** Shares a limited number of places among run trees. The next free place goes to the tree that holds the fewest. */
export class FairSemaphore {
  private readonly queue = new FairQueue<(release: Release) => void>();
  /** The holders that would give their place up. */
  private readonly offers = new Set<{ treeId: string; onWanted: () => void }>();
  /** True from when an offer is taken up until the next place is released. */
  private isReclaiming = false;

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
      if (!mustWait) return this.grantNext();
      signal.addEventListener('abort', onAbort);
      this.reclaim();
    });
  }

  /**
   * Offers a place whose holder is only waiting. `onWanted` is called, once, if a tree that holds clearly fewer places is
   * waiting for one. The holder must then release it. Returns a function that withdraws the offer.
   */
  offer(treeId: string, onWanted: () => void): () => void {
    const offer = { treeId, onWanted };
    this.offers.add(offer);
    this.reclaim();
    return () => this.offers.delete(offer);
  }

  /** Takes up the newest offer that evens out the shares, as its holder has waited least. */
  private reclaim(): void {
    if (this.isReclaiming || this.offers.size === 0) return;
    // With a lead of one, the two trees would only swap their shares.
    const offer = [...this.offers].findLast(({ treeId }) => this.queue.leadOf(treeId) > 1);
    if (!offer) return;
    this.offers.delete(offer);
    this.isReclaiming = true;
    offer.onWanted();
  }

  private grantNext(): void {
    const turn = this.queue.take();
    turn?.item(() => {
      turn.release();
      this.grantNext();
      this.isReclaiming = false;
      this.reclaim();
    });
  }
}
