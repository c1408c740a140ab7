import PQueue from 'p-queue';

/** Whether a queued tree has yet to start, or has started before and needs a slot again. */
export type TreeStage = 'new' | 'started';

/**
 * Hands run trees to the `Scheduler`, a limited number at a time. The queue only delivers ids: the journal is the
 * source of truth for what must run.
 */
export interface RunQueue {
  /** Whether a tree may be delivered to a server other than the one that queued it. */
  readonly isShared: boolean;
  /** Whether a tree that is queued now is delivered to this server at once. */
  readonly hasRoomHere: boolean;
  /**
   * Queues a tree, unless it is already waiting. Started trees are delivered before new ones, and each kind in the
   * order in which it was queued.
   */
  enqueue(rootId: string, stage: TreeStage): void;
  /** Begins to deliver trees. Each tree holds its slot until `deliver` resolves or rejects. */
  start(deliver: (rootId: string) => Promise<void>): void;
  /** Stops delivering. Trees that already have a slot keep it. */
  stop(): void;
  close(): Promise<void>;
}

/** The in-memory queue of a single server, used with SQLite. */
export class LocalRunQueue implements RunQueue {
  readonly isShared = false;
  private readonly queue: PQueue;
  private readonly waiting = new Set<string>();
  private deliver: ((rootId: string) => Promise<void>) | undefined;

  constructor(concurrency: number) {
    this.queue = new PQueue({ concurrency, autoStart: false });
  }

  get hasRoomHere(): boolean {
    const { isPaused, size, pending, concurrency } = this.queue;
    return !isPaused && size + pending < concurrency;
  }

  enqueue(rootId: string, stage: TreeStage): void {
    if (this.waiting.has(rootId)) return;
    this.waiting.add(rootId);
    const deliverTree = async (): Promise<void> => {
      this.waiting.delete(rootId);
      return this.deliver?.(rootId);
    };
    void this.queue.add(deliverTree, { priority: stage === 'started' ? 1 : 0 });
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    this.deliver = deliver;
    this.queue.start();
  }

  stop(): void {
    this.queue.pause();
  }

  close(): Promise<void> {
    this.queue.clear();
    return Promise.resolve();
  }
}
