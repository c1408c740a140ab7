// A node with an `undo` has an effect on the world, and every resume that reuses the node shares that one effect. No
// single tree's journal knows what the other resumes have done with it. So before a resume reuses or undoes such a
// node, it asks the store's ledger of effects.

import type { EffectConflict, EffectRequest } from '#contracts';
import { rootOf, selfAndContainers } from '../state/tree.js';
import type { NodeLocation, NodeState } from '../state/types.js';
import { mayHaveSideEffects, nodeInPreviousRun } from './reuse.js';

/**
 * Thrown by a decision that has a request for the ledger. The decision has changed nothing yet. The driver passes the
 * ledger's answer to `answer`, and has the decision made again.
 */
export class LedgerNeeded extends Error {
  constructor(
    readonly request: EffectRequest,
    readonly answer: (conflict: EffectConflict | null) => void,
  ) {
    super('a request must go to the ledger of effects');
  }
}

/** Returns null if the ledger grants the request. The ledger repeats its answer if a crash makes the tree ask again. */
function askLedger({ run, id }: NodeLocation, action: EffectRequest['action']): EffectConflict | null {
  const { ledgerAnswers } = run.tree;
  const key = `${action} ${run.id}:${id}`;
  const answer = ledgerAnswers.get(key);
  if (answer !== undefined) return answer;
  const previousRunId = run.origin.resumed_from;
  if (previousRunId === null) return null;
  const request = { action, rootId: rootOf(run.tree).id, runId: run.id, nodeId: id, previousRunId };
  throw new LedgerNeeded(request, (conflict) => ledgerAnswers.set(key, conflict));
}

/**
 * Takes a share in the effects that reusing a node depends on: its own, and those of its containers. Returns false if
 * another resume has undone one of them.
 */
export function shareEffects(location: NodeLocation): boolean {
  return selfAndContainers(location)
    .toReversed()
    .every((level) => {
      const previous = nodeInPreviousRun(level);
      // A later commit may give a container an undo, and still reuse the nodes inside it.
      const mayGainUndo = level !== location && mayHaveSideEffects(location.block);
      if (!previous || !(previous.block.undo || level.block.undo || mayGainUndo)) return true;
      // The nodes after this one must not be reused either, and they look at this flag.
      if (askLedger(level, 'reuse')) previous.mayBeUndone = true;
      return !previous.mayBeUndone;
    });
}

/** Returns the reason why a node's undo must not run, if its effect is shared with another resume. */
export function findReasonNotToUndo(node: NodeState): string | undefined {
  const conflict = askLedger(node, 'undo');
  if (!conflict) return undefined;
  return conflict.reason === 'undone'
    ? `run ${conflict.rootId} has already undone it`
    : `run ${conflict.rootId} has reused it too, and relies on it`;
}
