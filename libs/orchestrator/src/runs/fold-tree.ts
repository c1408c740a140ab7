import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EventOutline } from '#contracts';
import { type TreeState, foldStoredEvents } from '#engine';
import type { Store } from '#store';
import { allPages, toEventRange } from './pages.js';

/** A tree may have thousands of runs with one page of events each. */
const RUNS_PER_TURN = 50;

/** A point in a tree's past: one run just after one of its events, and the other runs at that event's time. */
interface Moment {
  runId: string;
  eventId: number;
  at: number;
}

/** Folds a stored tree's journals into an empty `TreeState`: all of them, or up to a moment. No large value is read. */
export async function foldTree(
  store: Store,
  tree: TreeState,
  rootId: string,
  until?: Moment,
): Promise<TreeState> {
  // A child is part of a moment only if the event that started it is.
  const startedRunIds = new Set<string | undefined>([rootId]);
  for (const [index, { id, seq }] of (await store.runs.listTreeSummaries(rootId)).entries()) {
    if (until && !startedRunIds.has(id)) continue;
    if (index % RUNS_PER_TURN === RUNS_PER_TURN - 1) await nextTurn();
    const isIncluded = (event: EventOutline): boolean =>
      !until || (id === until.runId ? event.id <= until.eventId : event.at <= until.at);
    const pages = allPages((page) => store.events.listOutlines(seq, toEventRange(page)));
    for await (const page of pages) {
      const events = page.filter(isIncluded);
      for (const event of events)
        if (event.type === 'node.started') startedRunIds.add(event.payload.child_run_id);
      foldStoredEvents(tree, id, events);
      if (events.length < page.length) break;
    }
  }
  return tree;
}
