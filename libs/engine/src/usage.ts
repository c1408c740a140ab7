import type { Payload } from '#contracts';
import { type NodeState, type Usage, holderOf, lineage, touch } from './state.js';

export const NO_USAGE: Usage = {
  usd: 0,
  prompt: 0,
  completion: 0,
  unpriced: 0,
  guessedUsd: 0,
  guessedTokens: 0,
};

function plus(usage: Usage, call: Payload<'model.called'>): Usage {
  return {
    // Whole units of 1e-10, so that the sum does not depend on the order in which journals are folded.
    usd: (Math.round(usage.usd * 1e10) + Math.round((call.cost_usd ?? 0) * 1e10)) / 1e10,
    guessedUsd: usage.guessedUsd + (call.estimate?.cost_usd ?? 0),
    guessedTokens: usage.guessedTokens + (call.estimate?.tokens ?? 0),
    prompt: usage.prompt + call.tokens.prompt,
    completion: usage.completion + call.tokens.completion,
    unpriced: usage.unpriced + (call.cost_usd === null ? 1 : 0),
  };
}

/** Counts a call in everything above it. A run's nodes add up to its total, so only `workflow` holders show it. */
export function charge(caller: NodeState, call: Payload<'model.called'>): void {
  for (let node: NodeState | undefined = caller; node; node = holderOf(node)) {
    node.spent = plus(node.spent, call);
    if (node !== caller && node.block.type !== 'workflow') continue;
    node.usage = plus(node.usage, call);
    touch(node.run, node);
  }
  for (const run of lineage(caller.run)) run.spent = plus(run.spent, call);
}

/** Calls without a price are never shown as free. */
export function costOf(usage: Usage): number | null {
  return usage.usd === 0 && usage.unpriced > 0 ? null : usage.usd;
}
