import { type EventFrame, PinrunError, type Run, type RunChange, isFinished, toFrame } from '#contracts';
import type { Store } from '#store';
import { requireRun } from './trees.js';

type Listener = (change: RunChange) => void;

const ALL_RUNS = '';
const EVENTS_PER_READ = 100;

function isOver(run: Pick<Run, 'status'>, awaitsAnswer: boolean): boolean {
  return isFinished(run) || (run.status === 'paused' && awaitsAnswer);
}

/** Tells those who wait about changes, once these are on disk. */
export class RunFeed {
  private readonly listeners = new Map<string, Set<Listener>>();
  private readonly waits = new Set<() => void>();
  private closed = false;

  constructor(private readonly store: Store) {}

  publish(change: RunChange): void {
    for (const key of [change.run.id, ALL_RUNS])
      for (const listener of this.listeners.get(key) ?? []) listener(change);
  }

  /** Every run's events from now on. Gives the function that ends the subscription. */
  subscribe(deliver: (frames: EventFrame[]) => void): () => void {
    return this.listen(ALL_RUNS, ({ run, events }) => deliver(events.map((event) => toFrame(run, event))));
  }

  /** The run, as soon as it is finished or paused for an answer; else after that many seconds. */
  async wait(id: string, seconds: number): Promise<Run> {
    const run =
      (seconds > 0 && !this.closed ? await this.waitUntilOver(id, seconds) : undefined) ??
      (await this.store.runs.get(id));
    if (!run) throw new PinrunError('RUN_NOT_FOUND', `There is no run ${id}; GET /api/runs lists them.`);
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
    for (const end of this.waits) end();
  }

  private async waitUntilOver(id: string, seconds: number): Promise<Run | undefined> {
    let end!: (run?: Run) => void;
    const ended = new Promise<Run | undefined>((resolve) => (end = resolve));
    const unlisten = this.listen(id, ({ run, awaitsAnswer }) => isOver(run, awaitsAnswer) && end(run));
    const timer = setTimeout(end, seconds * 1000);
    this.waits.add(end);
    try {
      const head = await requireRun(this.store, id);
      return isOver(head, Boolean(head.awaits_answer)) ? undefined : await ended;
    } finally {
      unlisten();
      clearTimeout(timer);
      this.waits.delete(end);
    }
  }

  private listen(key: string, listener: Listener): () => void {
    const listeners = this.listeners.get(key) ?? new Set();
    this.listeners.set(key, listeners.add(listener));
    return () => listeners.delete(listener) && listeners.size === 0 && this.listeners.delete(key);
  }
}
