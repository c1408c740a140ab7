// Rebuilds state from stored journals. They are folded a page at a time, so that they need not fit in memory.

import type { EventOutline } from '#contracts';
import type { Plan } from '#language';
import { addRun, applyEvent } from './fold.js';
import { ValueReader } from './journal-value.js';
import { countStoredEvent } from './storage.js';
import type { TreeState } from './types.js';

/** Returns a tree without runs. `previous` is the tree that it resumes or backtests, if any. */
export function createTree(plan: Plan, previous?: TreeState): TreeState {
  return {
    plan,
    runs: new Map(),
    nodeCount: 0,
    storedBytes: 0,
    largeValueHashes: new Set(),
    signalWaits: new Set(),
    previous,
    values: new ValueReader(),
    ledgerAnswers: new Map(),
    stub: undefined,
    taskBytes: 0,
    unsaved: new Map(),
    unsavedValues: [],
    unsavedBytes: 0,
  };
}

/** Folds a run's next stored events into its tree. A parent's journal must be folded before those of its children. */
export function foldStoredEvents(tree: TreeState, runId: string, events: EventOutline[]): void {
  for (const event of events) {
    const run = tree.runs.get(runId) ?? addRun(tree, runId, event);
    countStoredEvent(tree, event);
    applyEvent(run, event);
  }
  // The fold marks what it changes as unsaved, but these events came from the store.
  tree.unsaved.clear();
}
