import { Failure, roundUsd } from '#contracts';
import type { Budget } from '#language';
import { containerOf, selfAndAncestors } from '../state/tree.js';
import type { NodeState, Usage } from '../state/types.js';

/**
 * Yields each budget that covers a node: those of its block and its containers, and then those of its run and its
 * ancestors.
 */
function* applicableBudgets(caller: NodeState): Generator<{ owner: string; budget: Budget; spent: Usage }> {
  for (let node: NodeState | undefined = caller; node; node = containerOf(node)) {
    if (node.block.budget)
      yield { owner: `block "${node.id}"`, budget: node.block.budget, spent: node.totalUsage };
  }
  for (const { plan, totalUsage } of selfAndAncestors(caller.run)) {
    if (plan.budget) yield { owner: `workflow "${plan.id}"`, budget: plan.budget, spent: totalUsage };
  }
}

/**
 * Returns the failure to throw if a budget allows a node no further model call. Pass the model's name as
 * `unpricedModel` if it has no price: a budget in dollars then cannot be enforced, which is a failure too.
 */
export function findBudgetError(node: NodeState, unpricedModel?: string): Failure | undefined {
  for (const { owner, budget, spent } of applicableBudgets(node)) {
    const tokens = spent.promptTokens + spent.completionTokens + spent.estimatedTokens;
    const usd = roundUsd(spent.usd + spent.estimatedUsd);
    const about = spent.estimatedTokens > 0 ? 'about ' : '';
    if (budget.tokens !== undefined && tokens >= budget.tokens) {
      return new Failure(
        'budget_exceeded',
        `the budget of ${owner} is spent: ${about}${tokens} of ${budget.tokens} tokens`,
      );
    }
    if (budget.usd === undefined) continue;
    if (usd >= budget.usd)
      return new Failure(
        'budget_exceeded',
        `the budget of ${owner} is spent: ${about}$${usd} of $${budget.usd}`,
      );
    if (unpricedModel) {
      return new Failure(
        'not_configured',
        `${owner} has a usd budget, but ${unpricedModel} has no price; add one under "prices" in the settings file, or budget in tokens`,
      );
    }
  }
  return undefined;
}
