import { setImmediate as nextTurn } from 'node:timers/promises';
import { type EventFrame, type Run, isFinished, runNotFoundError, toEventFrame } from '#contracts';
import type { Notice, Store } from '#store';

const EVENTS_PER_READ = 100;

interface RunUpdate {
  /** True if the run has finished, or is paused for an approval or a signal. */
  endsWait: boolean;
  /** The run as it was committed. It is missing if its values are not in memory, or another server wrote it. */
  run?: Run;
}

/** Called when one run changes. A call without an update means that the run may have changed: check the store. */
type RunListener = (update?: RunUpdate) => void;

/** Receives the events of all runs. */
interface Subscriber {
  onEvents(frames: EventFrame[]): void;
  /** Called when events may have been lost, as while the connection to PostgreSQL was down. */
  onEventsMissed(): void;
}

function isFinishedOrAwaitingAnswer(run: Pick<Run, 'status'>, awaitsAnswer: boolean): boolean {
  return isFinished(run) || (run.status === 'paused' && awaitsAnswer);
}

/**
 * Lets the API wait for a run, follow one run's events, or subscribe to the events of all runs. It reports a change
 * only once the change is on disk, whichever server made it.
 */
export class RunFeed {
  private readonly listenersByRun = new Map<string, Set<RunListener>>();
  private readonly subscribers = new Set<Subscriber>();
  /** The end of a chain of reads, which makes subscribers get events in the order of the cluster's notices. */
  private lastRelay = Promise.resolve();
  private isClosed = false;

  constructor(private readonly store: Store) {
    const bus = store.cluster?.bus;
    store.on('committed', ({ run, values, events, awaitsAnswer }) => {
      this.notify(run.id, {
        endsWait: isFinishedOrAwaitingAnswer(run, awaitsAnswer),
        run: values && { ...run, ...values },
      });
      // In a cluster, this server's own events are published from their notices, in order with other servers' events.
      if (!bus && this.subscribers.size > 0) this.publish(events.map((event) => toEventFrame(run, event)));
    });
    store.on('deleted', (rootId) => this.notify(rootId));
    bus?.on('notice', (notice) => {
      if (notice.type === 'changed') this.onChangeNotice(notice);
    });
    bus?.on('reconnected', () => {
      this.notifyAll();
      this.reportMissedEvents();
    });
  }

  /** Subscribes to the events of all runs from now on. Returns the function that unsubscribes. */
  subscribe(subscriber: Subscriber): () => void {
    this.subscribers.add(subscriber);
    return () => this.subscribers.delete(subscriber);
  }

  /**
   * Resolves to the run as soon as it has finished or is paused for an approval or a signal, and at the latest after
   * `seconds`. With 0 seconds, it only reads the run. Rejects if there is no such run.
   */
  async wait(id: string, seconds: number): Promise<Run> {
    const mayWait = seconds > 0 && !this.isClosed;
    const reported = mayWait ? await this.waitForRun(id, seconds) : undefined;
    const run = reported ?? (await this.store.runs.get(id));
    if (!run) throw runNotFoundError(id);
    return run;
  }

  /**
   * Yields a run's events after `afterEventId`, each once and in order, until the run has ended or `signal` aborts.
   * Events are read from the store only when the caller asks for more, so none are buffered for a slow caller.
   */
  async *follow(id: string, afterEventId: number, signal: AbortSignal): AsyncGenerator<EventFrame[]> {
    let changedSinceRead = true;
    let wake: (() => void) | undefined;
    const onChange = (): void => {
      changedSinceRead = true;
      wake?.();
    };
    const removeListener = this.addListener(id, onChange);
    signal.addEventListener('abort', onChange, { once: true });
    try {
      let lastEventId = afterEventId;
      while (!signal.aborted) {
        changedSinceRead = false;
        // The status is read before the events: if it is final, then all the run's events are already in the store.
        const summary = await this.store.runs.findSummary(id);
        if (!summary) return;
        const range = { after: lastEventId, limit: EVENTS_PER_READ };
        const { items: events, next_cursor } = await this.store.events.list(summary.seq, range);
        if (events.length > 0) yield events.map((event) => toEventFrame(summary, event));
        else if (isFinished(summary)) return;
        else if (!changedSinceRead) await new Promise<void>((resolve) => (wake = resolve));
        lastEventId += events.length;
        // SQLite is read without a turn of the event loop, so a fast client would keep all others waiting.
        if (next_cursor !== null) await nextTurn();
      }
    } finally {
      removeListener();
      signal.removeEventListener('abort', onChange);
    }
  }

  /** Makes all pending and later `wait` calls resolve at once, with the current state of their runs. */
  close(): void {
    this.isClosed = true;
    this.notifyAll();
  }

  /** Resolves when a `wait` should end: to the run if the update that ended the wait carried it, else to undefined. */
  private waitForRun(id: string, seconds: number): Promise<Run | undefined> {
    let removeListener: () => void;
    let timer: NodeJS.Timeout;
    return new Promise<Run | undefined>((resolve, reject) => {
      const checkStore = async (): Promise<void> => {
        const summary = await this.store.runs.findSummary(id);
        if (this.isClosed || !summary || isFinishedOrAwaitingAnswer(summary, Boolean(summary.awaits_answer)))
          resolve(undefined);
      };
      removeListener = this.addListener(id, (update) => {
        if (!update) checkStore().catch(reject);
        else if (update.endsWait) resolve(update.run);
      });
      timer = setTimeout(resolve, seconds * 1000, undefined);
      checkStore().catch(reject);
    }).finally(() => {
      removeListener();
      clearTimeout(timer);
    });
  }

  /** Handles a write by any server of the cluster. A notice holds no events, so they are read from the store. */
  private onChangeNotice({
    runId,
    events: [afterEventId, count],
    awaitsAnswer,
    status,
  }: Extract<Notice, { type: 'changed' }>): void {
    this.notify(runId, { endsWait: isFinishedOrAwaitingAnswer({ status }, awaitsAnswer) });
    if (this.subscribers.size === 0 || count === 0) return;
    const relay = async (): Promise<void> => {
      const summary = await this.store.runs.findSummary(runId);
      if (!summary) return;
      for (let sent = 0; sent < count;) {
        const range = { after: afterEventId + sent, limit: Math.min(count - sent, EVENTS_PER_READ) };
        const { items: events } = await this.store.events.list(summary.seq, range);
        if (events.length === 0) return;
        this.publish(events.map((event) => toEventFrame(summary, event)));
        sent += events.length;
      }
    };
    this.lastRelay = this.lastRelay.then(relay).catch(() => this.reportMissedEvents());
  }

  private publish(frames: EventFrame[]): void {
    for (const subscriber of this.subscribers) subscriber.onEvents(frames);
  }

  private reportMissedEvents(): void {
    for (const subscriber of this.subscribers) subscriber.onEventsMissed();
  }

  private notify(runId: string, update?: RunUpdate): void {
    for (const listener of this.listenersByRun.get(runId) ?? []) listener(update);
  }

  private notifyAll(): void {
    for (const runId of this.listenersByRun.keys()) this.notify(runId);
  }

  /** Returns the function that removes the listener. */
  private addListener(runId: string, listener: RunListener): () => void {
    const listeners = this.listenersByRun.get(runId) ?? new Set();
    listeners.add(listener);
    this.listenersByRun.set(runId, listeners);
    return () => {
      const wasListening = listeners.delete(listener);
      if (wasListening && listeners.size === 0) this.listenersByRun.delete(runId);
    };
  }
}
