import type { BlockBase } from '../plan.js';
import { retryPolicy } from '../policy.js';

/** A block on which none of the common keys is set. */
export function bareBlock(id: string): BlockBase {
  return {
    id,
    description: undefined,
    definition: '',
    needs: [],
    neededBlocks: [],
    reads: new Set(),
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
    retry: retryPolicy(undefined, 1),
    onError: 'fail',
    onRestart: 'resume',
    budget: undefined,
    undo: undefined,
    exits: [],
    refusal: undefined,
    usesWorkspace: false,
  };
}
