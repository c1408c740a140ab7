// Rebuilds state from stored journals.

import type { RunJournal, RunStateView } from '#contracts';
import type { Plan } from '#language';
import { addRun, applyEvent } from './fold.js';
import { toNodeRecord, toRunRecord } from './records.js';
import type { TreeState } from './types.js';

/** Rebuilds a tree from its runs' journals. A parent's journal must come before those of its children. */
export function foldTree(plan: Plan, journals: RunJournal[], previous?: TreeState): TreeState {
  const tree: TreeState = {
    plan,
    runs: new Map(),
    nodeCount: 0,
    signalWaits: new Set(),
    previous,
    stub: undefined,
    unsaved: new Map(),
  };
  for (const { runId, events } of journals) {
    const [first] = events;
    if (first?.type !== 'run.created')
      throw new Error(`the journal of run ${runId} does not begin with run.created`);
    const run = addRun(tree, runId, first);
    for (const event of events) applyEvent(run, event);
  }
  // The fold marks what it changes as unsaved, but these events came from the store.
  tree.unsaved.clear();
  return tree;
}

/** Returns a run's state just after one of its events. Other runs of the tree are folded up to that event's time. */
export function stateAt(
  plan: Plan,
  journals: RunJournal[],
  runId: string,
  eventId: number,
): RunStateView | undefined {
  const cutoffTime = journals.find((journal) => journal.runId === runId)?.events[eventId - 1]?.at;
  if (cutoffTime === undefined) return undefined;
  // A child's journal is included only if the event that started it is.
  const startedRunIds = new Set([journals[0]?.runId]);
  const truncatedJournals: RunJournal[] = [];
  for (const journal of journals) {
    if (!startedRunIds.has(journal.runId)) continue;
    const events = journal.events.filter((event) =>
      journal.runId === runId ? event.id <= eventId : event.at <= cutoffTime,
    );
    for (const event of events)
      if (event.type === 'node.started') startedRunIds.add(event.payload.child_run_id);
    if (events.length > 0) truncatedJournals.push({ ...journal, events });
  }
  const run = foldTree(plan, truncatedJournals).runs.get(runId);
  return (
    run && { event_id: eventId, run: toRunRecord(run), nodes: [...run.nodes.values()].map(toNodeRecord) }
  );
}
