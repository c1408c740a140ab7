import PQueue from 'p-queue';

/** Hands run trees to a server, a limited number at a time. It only delivers: the journal says what must run. */
export interface RunQueue {
  /** Whether a tree may be delivered to another server than the one that queued it. */
  readonly isShared: boolean;
  /** Whether a tree that is queued now is delivered here, without a wait. */
  readonly hasRoomHere: boolean;
  /** A tree that has begun goes before those that have not. Otherwise they go in order. One that is waiting stays as it is. */
  enqueue(rootId: string, hasBegun: boolean): void;
  /** The tree holds its slot until `deliver` settles. */
  start(deliver: (rootId: string) => Promise<void>): void;
  /** Delivers no more. */
  stop(): void;
  close(): Promise<void>;
}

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

  enqueue(rootId: string, hasBegun: boolean): void {
    if (this.waiting.has(rootId)) return;
    this.waiting.add(rootId);
    void this.queue.add(async () => this.waiting.delete(rootId) && this.deliver?.(rootId), {
      priority: hasBegun ? 1 : 0,
    });
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    this.deliver = deliver;
    this.queue.start();
  }

  stop(): void {
    this.queue.pause();
  }

  close(): Promise<void> {
    return Promise.resolve(this.queue.clear());
  }
}
