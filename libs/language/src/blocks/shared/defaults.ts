import type { BlockBase } from '../../plan.js';
import { buildRetryPolicy } from '../../values/policy.js';

/** The common part of a block that sets none of the common keys. */
export function defaultBase(id: string): BlockBase {
  return {
    id,
    description: undefined,
    canonicalSource: '',
    needs: [],
    neededBlocks: [],
    referencedBlocks: new Set(),
    join: 'all',
    onUpstreamFailure: 'skip',
    merge: 'concat',
    when: undefined,
    with: { names: [], render: () => ({}) },
    inputSchema: undefined,
    outputSchema: undefined,
    assertions: [],
    moderate: undefined,
    timeoutMs: undefined,
    retry: buildRetryPolicy(),
    onError: 'fail',
    onRestart: 'resume',
    budget: undefined,
    undo: undefined,
    exits: [],
    failureExit: undefined,
    outputFields: undefined,
  };
}
