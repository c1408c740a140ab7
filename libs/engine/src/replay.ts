import type { RunJournal, RunStateView } from '#contracts';
import type { Plan } from '#language';
import { apply, createRun } from './fold.js';
import { nodeRecord, runRecord } from './records.js';
import type { TreeState } from './state.js';

/** Rebuilds a tree from its runs' journals, which must come parents first. */
export function foldTree(plan: Plan, journals: RunJournal[], previous?: TreeState): TreeState {
  const tree: TreeState = {
    plan,
    runs: new Map(),
    nodeCount: 0,
    signalWaits: new Set(),
    previous,
    standIn: undefined,
    unsaved: new Map(),
  };
  for (const { runId, events } of journals) {
    const [first] = events;
    if (first?.type !== 'run.created')
      throw new Error(`the journal of run ${runId} does not begin with run.created`);
    const run = createRun(tree, runId, first);
    for (const event of events) apply(run, event);
  }
  tree.unsaved.clear();
  return tree;
}

/** A run as it stood after one of its events. Its descendants count as far as they had come by that time. */
export function stateAt(
  plan: Plan,
  journals: RunJournal[],
  runId: string,
  eventId: number,
): RunStateView | undefined {
  const until = journals.find((journal) => journal.runId === runId)?.events[eventId - 1]?.at;
  if (until === undefined) return undefined;
  const started = new Set([journals[0]?.runId]);
  const earlier: RunJournal[] = [];
  for (const journal of journals) {
    if (!started.has(journal.runId)) continue;
    const events = journal.events.filter((event) =>
      journal.runId === runId ? event.id <= eventId : event.at <= until,
    );
    for (const event of events) if (event.type === 'node.started') started.add(event.payload.child_run_id);
    if (events.length > 0) earlier.push({ ...journal, events });
  }
  const run = foldTree(plan, earlier).runs.get(runId);
  return run && { event_id: eventId, run: runRecord(run), nodes: [...run.nodes.values()].map(nodeRecord) };
}
