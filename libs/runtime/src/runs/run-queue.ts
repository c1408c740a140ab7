import PQueue from 'p-queue';

/** Hands run trees to a server, a limited number at a time. It only delivers: the journal says what must run. */
export interface RunQueue {
  /** A tree that has begun goes before those that have not. Otherwise they go in order. */
  enqueue(rootId: string, hasBegun: boolean): void;
  /** The tree holds its slot until `deliver` settles. */
  start(deliver: (rootId: string) => Promise<void>): void;
  stop(): void;
}

export class LocalRunQueue implements RunQueue {
  private readonly queue: PQueue;
  private deliver: ((rootId: string) => Promise<void>) | undefined;

  constructor(concurrency: number) {
    this.queue = new PQueue({ concurrency, autoStart: false });
  }

  enqueue(rootId: string, hasBegun: boolean): void {
    void this.queue.add(async () => this.deliver?.(rootId), { priority: hasBegun ? 1 : 0 });
  }

  start(deliver: (rootId: string) => Promise<void>): void {
    this.deliver = deliver;
    this.queue.start();
  }

  stop(): void {
    this.queue.pause();
  }
}
