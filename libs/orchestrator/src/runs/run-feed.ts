import { type EventFrame, type Run, isFinished, noSuchRun, toFrame } from '#contracts';
import type { Notice, Store } from '#store';

const EVENTS_PER_READ = 100;

/** Told of a change to a run. Without an argument: something may have changed, so look. */
type Listener = (change?: { isOver: boolean; run?: Run }) => void;

interface Subscriber {
  onEvents(frames: EventFrame[]): void;
  /** Events were missed. */
  onEventsMissed(): void;
}

function isOver(run: Pick<Run, 'status'>, awaitsAnswer: boolean): boolean {
  return isFinished(run) || (run.status === 'paused' && awaitsAnswer);
}

/** Tells those who wait about changes, once these are on disk, whichever server made them. */
export class RunFeed {
  private readonly listeners = new Map<string, Set<Listener>>();
  private readonly subscribers = new Set<Subscriber>();
  private relaying = Promise.resolve();
  private closed = false;

  constructor(private readonly store: Store) {
    const bus = store.exchange?.bus;
    store.on('committed', ({ run, events, awaitsAnswer }) => {
      this.tell(run.id, { isOver: isOver(run, awaitsAnswer), run });
      // In a cluster, this server's own events come back as notices, in one order with those of the others.
      if (!bus && this.subscribers.size > 0) this.deliver(events.map((event) => toFrame(run, event)));
    });
    store.on('deleted', (rootId) => this.tell(rootId));
    bus?.on('notice', (notice) => notice.type === 'changed' && this.noticed(notice));
    bus?.on('reconnected', () => {
      this.tellAll();
      this.dropSubscribers();
    });
  }

  /** Every run's events from now on. Gives the function that ends the subscription. */
  subscribe(subscriber: Subscriber): () => void {
    this.subscribers.add(subscriber);
    return () => this.subscribers.delete(subscriber);
  }

  /** The run, as soon as it is finished or paused for an answer; else after that many seconds. */
  async wait(id: string, seconds: number): Promise<Run> {
    const run =
      (seconds > 0 && !this.closed ? await this.waitUntilOver(id, seconds) : undefined) ??
      (await this.store.runs.get(id));
    if (!run) throw noSuchRun(id);
    return run;
  }

  /**
   * A run's events after a given one, each once and in order, until the run has ended or `signal` aborts. They are
   * read from the store as the reader asks for them, so a slow one holds no memory.
   */
  async *follow(id: string, afterEventId: number, signal: AbortSignal): AsyncGenerator<EventFrame[]> {
    let changed = true;
    let wake: (() => void) | undefined;
    const notice = (): void => {
      changed = true;
      wake?.();
    };
    const unlisten = this.listen(id, notice);
    signal.addEventListener('abort', notice, { once: true });
    try {
      for (let after = afterEventId; !signal.aborted;) {
        changed = false;
        // The status first: if it is final, every event is there to read.
        const head = await this.store.runs.head(id);
        const events = head ? await this.store.events.after(head.seq, after, EVENTS_PER_READ) : [];
        if (head && events.length > 0) yield events.map((event) => toFrame(head, event));
        else if (!head || isFinished(head)) return;
        else if (!changed) await new Promise<void>((resolve) => (wake = resolve));
        after += events.length;
      }
    } finally {
      unlisten();
      signal.removeEventListener('abort', notice);
    }
  }

  /** Answers all who wait, with their runs as they stand. */
  close(): void {
    this.closed = true;
    this.tellAll();
  }

  private waitUntilOver(id: string, seconds: number): Promise<Run | undefined> {
    let unlisten: () => void;
    let timer: NodeJS.Timeout;
    return new Promise<Run | undefined>((resolve, reject) => {
      const look = async (): Promise<void> => {
        const head = await this.store.runs.head(id);
        if (this.closed || !head || isOver(head, Boolean(head.awaits_answer))) resolve(undefined);
      };
      unlisten = this.listen(id, (change) =>
        change ? change.isOver && resolve(change.run) : void look().catch(reject),
      );
      timer = setTimeout(resolve, seconds * 1000, undefined);
      look().catch(reject);
    }).finally(() => {
      unlisten();
      clearTimeout(timer);
    });
  }

  private noticed({
    runId,
    events: [after, count],
    awaitsAnswer,
    status,
  }: Extract<Notice, { type: 'changed' }>): void {
    this.tell(runId, { isOver: isOver({ status }, awaitsAnswer) });
    if (this.subscribers.size === 0 || count === 0) return;
    const relay = async (): Promise<void> => {
      const head = await this.store.runs.head(runId);
      if (head)
        this.deliver(
          (await this.store.events.after(head.seq, after, count)).map((event) => toFrame(head, event)),
        );
    };
    this.relaying = this.relaying.then(relay).catch(() => this.dropSubscribers());
  }

  private deliver(frames: EventFrame[]): void {
    for (const subscriber of this.subscribers) subscriber.onEvents(frames);
  }

  private dropSubscribers(): void {
    for (const subscriber of this.subscribers) subscriber.onEventsMissed();
  }

  private tell(runId: string, change?: Parameters<Listener>[0]): void {
    for (const listener of this.listeners.get(runId) ?? []) listener(change);
  }

  private tellAll(): void {
    for (const runId of this.listeners.keys()) this.tell(runId);
  }

  private listen(runId: string, listener: Listener): () => void {
    const listeners = this.listeners.get(runId) ?? new Set();
    this.listeners.set(runId, listeners.add(listener));
    return () => listeners.delete(listener) && listeners.size === 0 && this.listeners.delete(runId);
  }
}
