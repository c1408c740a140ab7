// Renders a block for one attempt, and computes the node's hash. Hashes are stored, and a resume compares them with new
// ones, so the hashed values must keep their exact shape. hashes.test.ts checks that.

import { Failure, describeFieldErrors } from '#contracts';
import type { BlockAction, Task } from '#language';
import type { EngineContext } from '../context.js';
import type { NodeLocation } from '../state/types.js';
import { upstreamFingerprint } from '../state/upstream.js';
import { dependsOnWorkspace } from '../state/workspace.js';
import { bindTool } from './bind-tool.js';
import { NodeHash } from './node-hash.js';
import { buildNodeScope, completedNeeds, mergeUpstream, renderWith } from './template-scope.js';

export interface PreparedAttempt {
  action: BlockAction<Task>;
  hash: string;
  /** The size of what was hashed, which is about that of the task. */
  bytes: number;
}

/** The part of an action that a resume compares. A container has none: the nodes inside it are compared one by one. */
function fingerprintOf(action: BlockAction<Task>, location: NodeLocation): unknown {
  switch (action.kind) {
    case 'result':
      return action.result;
    case 'task':
      return action.fingerprint ?? action.task;
    case 'approval':
      return [action.message, upstreamFingerprint(location)];
    case 'wait':
      return action.until.kind === 'signal' ? upstreamFingerprint(location) : null;
    case 'child':
    case 'frames':
      return null;
  }
}

/**
 * Asks a block what to do for an attempt, and hashes everything that the attempt depends on. Throws a `Failure` if
 * a template fails, or if `with` violates the block's `input_schema`.
 */
export function prepareAttempt(context: EngineContext, location: NodeLocation): PreparedAttempt {
  const { block, run } = location;
  const input = renderWith(location);
  const errors = block.inputSchema?.findErrors(input, 'with') ?? [];
  if (errors.length > 0) throw new Failure('input_contract_violation', describeFieldErrors(errors));

  const action = block.prepare({
    scope: buildNodeScope(location, { with: input }),
    input,
    upstream: () => mergeUpstream(location),
    outputsOfNeeds: () => Object.fromEntries(completedNeeds(location)),
    bindTool: (choice) => bindTool(run, choice),
  });
  const { seed } = run.workspace;
  const files = dependsOnWorkspace(block) ? [seed.checkout ? run.origin.commit_sha : seed.fingerprint] : [];
  const hash = (context.unfinishedHash ??= new NodeHash([input, fingerprintOf(action, location), ...files]));
  return { action, hash: hash.finish(run.tree.values), bytes: hash.bytes };
}
