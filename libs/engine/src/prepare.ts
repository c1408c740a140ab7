import { Failure, describeFields, hashOf } from '#contracts';
import type { BlockAction, Task } from '#language';
import { allThatLedTo } from './ancestry.js';
import { completedNeeds, ownWith, scopeOf, upstreamOf } from './scope.js';
import type { Place } from './state.js';
import { bindTool } from './tools.js';
import { dependsOnWorkspace } from './workspace.js';

/** The part of an action that a resume compares. A container has none: the nodes inside it are compared one by one. */
function fingerprintOf(action: BlockAction<Task>, place: Place): unknown {
  switch (action.kind) {
    case 'result':
      return action.result;
    case 'task':
      return action.fingerprint ?? action.task;
    case 'approval':
      return [action.message, allThatLedTo(place)];
    case 'wait':
      return action.until.kind === 'signal' ? allThatLedTo(place) : null;
    case 'child':
    case 'frames':
      return null;
  }
}

/**
 * Asks a block what to do for an attempt, and hashes everything that the attempt depends on. Throws a `Failure` if
 * a template fails, or if `with` breaks the block's `input_schema`.
 */
export function prepareAttempt(place: Place): { action: BlockAction<Task>; hash: string } {
  const { block, run } = place;
  const input = ownWith(place);
  const errors = block.inputSchema?.faults(input, 'with') ?? [];
  if (errors.length > 0) throw new Failure('input_contract_violation', describeFields(errors));

  const action = block.prepare({
    scope: scopeOf(place, { with: input }),
    input,
    upstream: () => upstreamOf(place),
    outputsOfNeeds: () => Object.fromEntries(completedNeeds(place)),
    bindTool: (choice) => bindTool(run, choice),
  });
  const { seed } = run.workspace;
  const files = dependsOnWorkspace(block) ? [seed.checkout ? run.origin.commit_sha : seed.fingerprint] : [];
  return { action, hash: hashOf([input, fingerprintOf(action, place), ...files]).slice(0, 16) };
}
