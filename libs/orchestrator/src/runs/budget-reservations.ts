import type { Spend } from '#contracts';
import { type NodeState, findBudgetError, remainingBudgets } from '#engine';
import type { Block } from '#language';
import type { BudgetReservation, CallBudget } from '#models';

const NOTHING: Spend = { tokens: 0, usd: 0 };

function largerOf(a: Spend, b: Spend): Spend {
  return { tokens: Math.max(a.tokens, b.tokens), usd: Math.max(a.usd, b.usd) };
}

/**
 * Sets an estimate aside for each model call in flight in one run tree, so that parallel calls pass a budget by about
 * one call. A call that finds the rest of a budget set aside waits for those calls to settle. So an estimate can delay
 * a call, but never fail it. `Attempts` has one for its tree. Nothing is stored, as a crash ends every call.
 */
export class BudgetReservations {
  /** The estimate of each call in flight, with the owners of the budgets that cover it. */
  private readonly inFlight = new Set<{ owners: object[]; estimate: Spend }>();
  /** The dearest call of each block so far. No estimate is lower, in case a provider counts more than we can see. */
  private readonly dearestCalls = new Map<Block, Spend>();
  private readonly onSettled = new Set<() => void>();

  forNode(node: NodeState): CallBudget {
    return {
      findError: (unpricedModel) => findBudgetError(node, unpricedModel),
      reserve: (estimate, signal) => this.reserve(node, estimate, signal),
    };
  }

  private async reserve(
    node: NodeState,
    estimateCall: () => Spend,
    signal: AbortSignal,
  ): Promise<BudgetReservation | undefined> {
    const owners = remainingBudgets(node).map(({ owner }) => owner);
    if (owners.length === 0) return { settle: () => undefined };
    while (!signal.aborted && this.mustWait(node)) await this.nextSettlement(signal);
    if (signal.aborted) return undefined;

    const dearestCall = (): Spend => this.dearestCalls.get(node.block) ?? NOTHING;
    const call = { owners, estimate: largerOf(estimateCall(), dearestCall()) };
    this.inFlight.add(call);
    return {
      settle: (spent) => {
        this.inFlight.delete(call);
        this.dearestCalls.set(node.block, largerOf(spent, dearestCall()));
        for (const wake of this.onSettled) wake();
      },
    };
  }

  /** Whether the calls in flight may use up one of the node's budgets. If one is already spent, waiting cannot help. */
  private mustWait(node: NodeState): boolean {
    const budgets = remainingBudgets(node);
    if (budgets.some(({ tokens, usd }) => tokens <= 0 || usd <= 0)) return false;
    return budgets.some(({ owner, tokens, usd }) => {
      const estimates = [...this.inFlight].flatMap((call) =>
        call.owners.includes(owner) ? [call.estimate] : [],
      );
      const reserved = (unit: keyof Spend): number =>
        estimates.reduce((sum, estimate) => sum + estimate[unit], 0);
      return reserved('tokens') >= tokens || reserved('usd') >= usd;
    });
  }

  private nextSettlement(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.onSettled.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      this.onSettled.add(wake);
      signal.addEventListener('abort', wake);
    });
  }
}
