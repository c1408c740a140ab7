import { useEffect, useState } from 'react';
import type { EventFrame } from '#client';
import { refresh } from '../api/cache.js';
import { listen } from '../api/socket.js';
import { Changes, gathered, useChanges } from '../changes.js';
import { withQuery } from '../url.js';
import { Trace } from './trace.js';

const DRAW_EVERY_MS = 50;

/** A run's events. After a cut it asks for those past the last that it has, so none is lost or doubled. */
export class Journal {
  readonly frames: EventFrame[] = [];
  readonly trace = new Trace();
  readonly close: () => void;
  private replayed: { count: number; trace: Trace } | undefined;

  constructor(runId: string, changed: () => void) {
    const refreshRecord = gathered(DRAW_EVERY_MS * 2, () => refresh('run', runId));
    this.close = listen({
      url: () => withQuery('/api/events', { run_id: runId, after_event_id: this.frames.length }),
      frame: (frame) => {
        this.frames.push(frame);
        this.trace.apply(frame);
        if (frame.type.startsWith('run.') || frame.type === 'model.called') refreshRecord();
        changed();
      },
      // The stream also ends when the run is deleted.
      ended: refreshRecord,
    });
  }

  /** The run after that many of its events. */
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

/** Follows these runs for as long as they are named. */
export function useJournals(runIds: string[]): ReadonlyMap<string, Journal> {
  const [{ journals, changes }] = useState(() => ({
    journals: new Map<string, Journal>(),
    changes: new Changes(),
  }));
  useChanges(changes);

  const wanted = runIds.join();
  useEffect(() => {
    const ids = wanted.split(',');
    const changed = gathered(DRAW_EVERY_MS, changes.announce);
    for (const id of ids) if (!journals.has(id)) journals.set(id, new Journal(id, changed));
    for (const [id, journal] of journals) if (!ids.includes(id) && journals.delete(id)) journal.close();
  }, [wanted, journals, changes]);
  useEffect(() => () => journals.forEach((journal) => journal.close()), [journals]);
  return journals;
}
