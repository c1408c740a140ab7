import { Failure, type ModelAnswer, type Spend } from '#contracts';
import type { CompletionHooks } from '../completion/completion.js';
import type { ModelLimiter, Turn, TurnRequest } from '../limits/model-limiter.js';
import { withAbortController } from '../limits/waiting.js';
import type { ModelLimits } from '../settings/config.js';
import type { Model } from '../settings/model-resolver.js';
import type {
  BudgetReservation,
  CallEstimate,
  CallRecord,
  ModelCallHooks,
  WaitRecord,
} from './call-hooks.js';
import { IdleTimer } from './idle-timer.js';
import type { CostFunction } from './prices.js';
import { UsageMeter } from './usage-meter.js';

/** A shorter wait for a turn or a budget is not worth an event. */
const REPORTED_WAIT_MS = 250;
/** A budget expects that an answer may have this many tokens. Too high an estimate only makes calls wait. */
const LONG_ANSWER_TOKENS = 16_384;
const TYPICAL_ANSWER_TOKENS = 1000;

/**
 * How many tokens `tokens_per_minute` counts for an answer until it has ended. It is never most of the limit, as the
 * request would then wait for an empty minute, and hold up all those behind it.
 */
function expectedAnswerTokens(maxTokens: number | undefined, limits: ModelLimits | undefined): number {
  const perMinute = limits?.tokens_per_minute ?? Infinity;
  return Math.ceil(
    maxTokens === undefined
      ? Math.min(TYPICAL_ANSWER_TOKENS, perMinute / 4)
      : Math.min(maxTokens, perMinute / 2),
  );
}

/** What the rest of a call means for one of its requests. */
export interface RequestPlan extends Pick<TurnRequest, 'skipsLongPause'> {
  /** How long to wait for a turn, if another model could be asked instead. */
  patienceMs: number | undefined;
  /** Whether a model is left to ask if this one stalls. */
  hasFallback: boolean;
}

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
  /** Set if another run has claimed the attempt's place while this request was waiting. */
  private isPlaceWanted = false;

  constructor(
    private readonly model: Model,
    private readonly costOf: CostFunction | undefined,
    private readonly limiter: ModelLimiter,
    private readonly hooks: ModelCallHooks,
  ) {
    this.meter = new UsageMeter(costOf, () => hooks.promptLength());
  }

  get mayBeBilled(): boolean {
    return this.meter.mayBeBilled;
  }

  /**
   * Returns the answer, or throws a `Failure`. Returns undefined if nothing was sent: the server is stopping, the
   * limiter has sent the caller away, or no turn came within `patienceMs`.
   */
  async run(send: SendRequest, plan: RequestPlan): Promise<ModelAnswer | undefined> {
    const { hooks } = this;
    const serverStopping = hooks.suspension?.serverStopping;
    let answer: ModelAnswer | undefined;
    let failure: Failure | undefined;
    try {
      this.checkBudget();
      await withAbortController([hooks.signal, serverStopping], (waiting) => this.queue(waiting, plan));
      hooks.signal.throwIfAborted();
      if (this.isPlaceWanted)
        throw new Failure('interrupted', 'Letting another run go first, as this call is waiting anyway.', {
          suspendMs: 0,
        });
      if (!this.turn || serverStopping?.aborted) return undefined;
      // Other calls may have spent the budget in the meantime.
      this.checkBudget();
      await hooks.recordStart({ model: this.model.name, free: this.meter.isFree || undefined });
      answer = await withAbortController([hooks.signal], (request) =>
        this.sendAndRecord(send, request, plan),
      );
      return answer;
    } catch (error) {
      if (error instanceof Failure) failure = error;
      throw error;
    } finally {
      this.turn?.end(this.spent.tokens, failure);
      this.reservation?.settle(this.spent, answer !== undefined && !answer.tool_calls);
    }
  }

  private checkBudget(): void {
    const error = this.hooks.budget.findError(this.costOf ? undefined : this.model.name);
    if (error) throw error;
  }

  /** Waits for the budget, and then for a turn. Aborting `waiting` ends either wait. */
  private async queue(waiting: AbortController, { patienceMs, skipsLongPause }: RequestPlan): Promise<void> {
    const { model, meter, hooks } = this;
    const { maxTokens, treeId } = hooks;
    const { signal } = waiting;
    const estimate = (): CallEstimate => ({
      least: meter.estimate(0),
      allowed: maxTokens === undefined ? undefined : meter.estimate(maxTokens),
      long: meter.estimate(LONG_ANSWER_TOKENS),
    });
    this.reservation = await this.waitFor(hooks.budget.reserve(estimate, signal), waiting, {
      reason: 'budget',
      message: 'Waiting for other model calls, which may use up the budget.',
    });
    if (!this.reservation) return;
    this.checkBudget();

    const limits = model.provider?.limits;
    const estimateTokens = (): number => meter.estimate(expectedAnswerTokens(maxTokens, limits)).tokens;
    const patience = patienceMs === undefined ? undefined : setTimeout(() => waiting.abort(), patienceMs);
    const turn = this.limiter.acquire({ treeId, limits, estimateTokens, skipsLongPause, signal });
    this.turn = await this.waitFor(turn, waiting, {
      reason: 'turn',
      message: `Waiting for its turn under the rate limit of ${model.name}.`,
    });
    clearTimeout(patience);
  }

  /** If a wait lasts, this records it, and offers the attempt's place to other runs until it is over. */
  private waitFor<Result>(
    wait: Promise<Result>,
    waiting: AbortController,
    record: Omit<WaitRecord, 'model'>,
  ): Promise<Result> {
    let withdrawOffer: (() => void) | undefined;
    const timer = setTimeout(() => {
      this.hooks.recordWait({ model: this.model.name, ...record });
      withdrawOffer = this.hooks.suspension?.offerPlace(() => {
        this.isPlaceWanted = true;
        waiting.abort();
      });
    }, REPORTED_WAIT_MS);
    return wait.finally(() => {
      clearTimeout(timer);
      withdrawOffer?.();
    });
  }

  private async sendAndRecord(
    send: SendRequest,
    request: AbortController,
    { hasFallback }: RequestPlan,
  ): Promise<ModelAnswer> {
    const { model, meter, hooks } = this;
    const startedAt = performance.now();
    const idleTimer = new IdleTimer(model, { blockTimeoutMs: hooks.policy().timeoutMs, hasFallback }, () =>
      request.abort(),
    );
    // After an abort while the start was being recorded, the client sends nothing.
    const isSent = !request.signal.aborted;
    let answer: ModelAnswer;
    try {
      answer = await send(model, {
        signal: request.signal,
        onActivity: () => idleTimer.onActivity(),
        onAccepted: () => (meter.isAccepted = true),
        onDelta: (text) => {
          if (text) idleTimer.onText();
          meter.answerLength += text.length;
          hooks.onDelta(text);
        },
        onUsage: (tokens) => (meter.usage = tokens),
      });
    } catch (thrown) {
      const error = idleTimer.failure ?? thrown;
      const failure = error instanceof Failure ? error : undefined;
      meter.isAborted = isSent && request.signal.aborted;
      this.record(startedAt, {
        answer: null,
        error: hooks.signal.aborted ? 'aborted' : (failure?.message ?? 'internal error'),
        cut_off_by: idleTimer.failure && 'idle_timeout',
        retry_after_ms: Math.ceil(failure?.details.retryAfterMs ?? 0) || undefined,
      });
      throw error;
    } finally {
      idleTimer.stop();
    }
    this.record(startedAt, { answer });
    return answer;
  }

  private record(
    startedAt: number,
    outcome: Pick<CallRecord, 'answer' | 'error' | 'cut_off_by' | 'retry_after_ms'>,
  ): void {
    const usage = this.meter.toRecord();
    const { tokens, estimate, cost_usd } = usage;
    this.spent = { tokens: estimate?.tokens ?? tokens.total, usd: estimate?.cost_usd ?? cost_usd ?? 0 };
    const duration_ms = Math.round(performance.now() - startedAt);
    this.hooks.recordCall({ model: this.model.name, ...outcome, ...usage, duration_ms });
  }
}
