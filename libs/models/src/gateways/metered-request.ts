import { Failure, type ModelAnswer, type Spend } from '#contracts';
import type { CompletionHooks } from '../completion/completion.js';
import type { ModelLimiter, Turn } from '../limits/model-limiter.js';
import { withAbortController } from '../limits/waiting.js';
import type { Model } from '../settings/model-resolver.js';
import type { BudgetReservation, CallEstimate, ModelCallHooks, WaitRecord } from './call-hooks.js';
import { IdleTimer } from './idle-timer.js';
import type { CostFunction } from './prices.js';
import { UsageMeter } from './usage-meter.js';

/** A shorter wait for a turn or a budget is not worth an event. */
const REPORTED_WAIT_MS = 250;
/** A budget expects that an answer may have this many tokens. Too high an estimate only makes calls wait. */
const LONG_ANSWER_TOKENS = 4096;
/** `tokens_per_minute` counts an answer without `max_tokens` as this long, until it has ended. */
const TYPICAL_ANSWER_TOKENS = 1000;

/** Sends one request to one model, with the client that suits it. */
export type SendRequest = (model: Model, hooks: CompletionHooks) => Promise<ModelAnswer>;

/**
 * One request of a `ModelCall` to one model. It waits for the budget and the model's limiter, is sent under the idle
 * timeout, and is recorded with its tokens and cost.
 */
export class MeteredRequest {
  private readonly meter: UsageMeter;
  private reservation: BudgetReservation | undefined;
  private turn: Turn | undefined;
  private spent: Spend = { tokens: 0, usd: 0 };

  constructor(
    private readonly model: Model,
    private readonly costOf: CostFunction | undefined,
    private readonly limiter: ModelLimiter,
    private readonly hooks: ModelCallHooks,
  ) {
    this.meter = new UsageMeter(costOf, () => hooks.promptLength());
  }

  /**
   * Returns the answer, or throws a `Failure`. Returns undefined if nothing was sent: the server is stopping, the
   * limiter has sent the caller away, or no turn came within `patienceMs`.
   */
  async run(send: SendRequest, patienceMs: number | undefined): Promise<ModelAnswer | undefined> {
    const { hooks } = this;
    let failure: Failure | undefined;
    try {
      this.checkBudget();
      await withAbortController([hooks.signal, hooks.suspension?.serverStopping], (waiting) =>
        this.queue(waiting, patienceMs),
      );
      hooks.signal.throwIfAborted();
      if (!this.turn || hooks.suspension?.serverStopping.aborted) return undefined;
      // Other calls may have spent the budget in the meantime.
      this.checkBudget();
      await hooks.recordStart({ model: this.model.name, free: this.meter.isFree || undefined });
      return await withAbortController([hooks.signal], (request) => this.sendAndRecord(send, request));
    } catch (error) {
      if (error instanceof Failure) failure = error;
      throw error;
    } finally {
      this.turn?.end(this.spent.tokens, failure);
      this.reservation?.settle(this.spent);
    }
  }

  private checkBudget(): void {
    const error = this.hooks.budget.findError(this.costOf ? undefined : this.model.name);
    if (error) throw error;
  }

  private async queue(waiting: AbortController, patienceMs: number | undefined): Promise<void> {
    const { model, meter, hooks } = this;
    const { signal } = waiting;
    const longAnswer = Math.max(hooks.maxTokens ?? 0, LONG_ANSWER_TOKENS);
    const estimate = (): CallEstimate => ({ least: meter.estimate(0), most: meter.estimate(longAnswer) });
    this.reservation = await this.reportIfSlow(
      hooks.budget.reserve(estimate, signal),
      'budget',
      'Waiting for other model calls, which may use up the budget.',
    );
    if (!this.reservation) return;
    this.checkBudget();

    const patience = patienceMs === undefined ? undefined : setTimeout(() => waiting.abort(), patienceMs);
    const turn = this.limiter.acquire({
      treeId: hooks.treeId,
      limits: model.provider?.limits,
      estimateTokens: () => meter.estimate(hooks.maxTokens ?? TYPICAL_ANSWER_TOKENS).tokens,
      signal,
    });
    this.turn = await this.reportIfSlow(
      turn,
      'turn',
      `Waiting for its turn under the rate limit of ${model.name}.`,
    );
    clearTimeout(patience);
  }

  private reportIfSlow<Result>(
    wait: Promise<Result>,
    reason: WaitRecord['reason'],
    message: string,
  ): Promise<Result> {
    const report = (): void => this.hooks.recordWait({ model: this.model.name, reason, message });
    const timer = setTimeout(report, REPORTED_WAIT_MS);
    return wait.finally(() => clearTimeout(timer));
  }

  private async sendAndRecord(send: SendRequest, request: AbortController): Promise<ModelAnswer> {
    const { model, meter, hooks } = this;
    const startedAt = performance.now();
    const idleTimer = new IdleTimer(model, hooks.policy().timeoutMs, () => request.abort());
    const record = (answer: ModelAnswer | null, error?: string): void => {
      idleTimer.stop();
      const usage = meter.toRecord();
      const { tokens, estimate, cost_usd } = usage;
      this.spent = { tokens: estimate?.tokens ?? tokens.total, usd: estimate?.cost_usd ?? cost_usd ?? 0 };
      hooks.recordCall({
        model: model.name,
        answer,
        error,
        cut_off_by: !answer && idleTimer.failure ? 'idle_timeout' : undefined,
        ...usage,
        duration_ms: Math.round(performance.now() - startedAt),
      });
    };
    // After an abort while the start was being recorded, the client sends nothing.
    const isSent = !request.signal.aborted;
    const answer = await send(model, {
      signal: request.signal,
      onActivity: () => idleTimer.onActivity(),
      onAccepted: () => (meter.mayBeBilled = true),
      onDelta: (text) => {
        if (text) idleTimer.onText();
        meter.answerLength += text.length;
        hooks.onDelta(text);
      },
      onUsage: (tokens) => (meter.usage = tokens),
    }).catch((thrown: unknown) => {
      const error = idleTimer.failure ?? thrown;
      meter.mayBeBilled ||= isSent && request.signal.aborted;
      const message = error instanceof Failure ? error.message : 'internal error';
      record(null, hooks.signal.aborted ? 'aborted' : message);
      throw error;
    });
    record(answer);
    return answer;
  }
}
