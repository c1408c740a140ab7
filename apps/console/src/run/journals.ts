import { useEffect, useState } from 'react';
import type { EventFrame } from '#client';
import { refresh } from '../api/cache.js';
import { openEventSocket } from '../api/socket.js';
import { ChangeNotifier, throttle, useChanges } from '../change-notifier.js';
import { withQuery } from '../url.js';
import { Trace } from './trace.js';

const DRAW_EVERY_MS = 50;

/**
 * Receives a run's events over a socket, for `useJournals`. After a reconnect it asks for the events after the last
 * one that it has, so none is lost or repeated.
 */
export class Journal {
  readonly frames: EventFrame[] = [];
  readonly trace = new Trace();
  readonly close: () => void;
  private replayed: { count: number; trace: Trace } | undefined;

  constructor(runId: string, onChange: () => void) {
    const refreshRecord = throttle(DRAW_EVERY_MS * 2, () => refresh('run', runId));
    this.close = openEventSocket({
      url: () => withQuery('/api/events', { run_id: runId, after_event_id: this.frames.length }),
      onFrame: (frame) => {
        this.frames.push(frame);
        this.trace.apply(frame);
        if (frame.type.startsWith('run.') || frame.type === 'model.called') refreshRecord();
        onChange();
      },
      // The stream also ends when the run is deleted.
      onRunEnded: refreshRecord,
    });
  }

  /** Returns the run's state after its first `count` events. Stepping forwards reuses the previous result. */
  traceAt(count: number): Trace {
    let { replayed } = this;
    if (!replayed || replayed.count > count) replayed = this.replayed = { count: 0, trace: new Trace() };
    for (const frame of this.frames.slice(replayed.count, count)) {
      replayed.trace.apply(frame);
      replayed.count++;
    }
    return replayed.trace;
  }
}

/** Keeps a journal open for each of these runs, and closes it when its id leaves the list. */
export function useJournals(runIds: string[]): ReadonlyMap<string, Journal> {
  const [{ journals, changes }] = useState(() => ({
    journals: new Map<string, Journal>(),
    changes: new ChangeNotifier(),
  }));
  useChanges(changes);

  const joinedIds = runIds.join();
  useEffect(() => {
    const ids = joinedIds.split(',');
    const onChange = throttle(DRAW_EVERY_MS, changes.notify);
    for (const id of ids) if (!journals.has(id)) journals.set(id, new Journal(id, onChange));
    for (const [id, journal] of journals) {
      if (ids.includes(id)) continue;
      journals.delete(id);
      journal.close();
    }
  }, [joinedIds, journals, changes]);
  useEffect(() => () => journals.forEach((journal) => journal.close()), [journals]);
  return journals;
}
