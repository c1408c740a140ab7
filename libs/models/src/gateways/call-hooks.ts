// What `ModelGateway` needs from whoever makes a call: its limits, its budget and its journal.

import type { EventPayload, Failure, Spend } from '#contracts';

/** What a block and its node's earlier calls mean for the next call. Times are in milliseconds since 1970. */
export interface CallPolicy {
  /** Whether the call waits while the provider turns it away. Otherwise it fails, and the caller may retry. */
  waitsOutThrottling: boolean;
  /** How long this call has waited for busy providers, including before a suspension or a restart. */
  throttledMs: number;
  /** When each model that has turned this node away may be asked again, if its provider has said so. */
  retryTimes: Record<string, number>;
  /** The block's `timeout`, and when the current attempt reaches it. */
  timeoutMs: number;
  timesOutAt: number;
  /** The models that took a request of this node and then timed out, latest last. They are tried after the others. */
  stalledModels: string[];
}

/** What a request may use, for a budget. */
export interface CallEstimate {
  /** With an empty answer. */
  least: Spend;
  /** With an answer of `max_tokens`, if the block sets that. */
  allowed: Spend | undefined;
  /** With a very long answer. */
  long: Spend;
}

export interface BudgetReservation {
  /** Call once, when the request has been recorded or will not be sent. */
  settle(spent: Spend, isFinalAnswer: boolean): void;
}

/** The budgets that cover a call. */
export interface CallBudget {
  /** The failure to throw if a budget allows no further request. Pass the model's name if it has no price. */
  findError(unpricedModel: string | undefined): Failure | undefined;
  /**
   * Sets a request's estimate aside. It waits while the calls in flight may use up a budget, and resolves with undefined
   * if the signal aborts first.
   */
  reserve(estimate: () => CallEstimate, signal: AbortSignal): Promise<BudgetReservation | undefined>;
}

export type WaitRecord = Pick<EventPayload<'model.waiting'>, 'model' | 'reason' | 'delay_ms' | 'message'>;

export type CallRecord = Pick<
  EventPayload<'model.called'>,
  | 'model'
  | 'answer'
  | 'error'
  | 'cut_off_by'
  | 'retry_after_ms'
  | 'tokens'
  | 'estimate'
  | 'cached_tokens'
  | 'cost_usd'
  | 'duration_ms'
>;

/** The reasons for which a call suspends its attempt before its next request, besides a long wait for a provider. */
export interface Suspension {
  /** Aborts when the server begins to stop. */
  serverStopping: AbortSignal;
  /**
   * Offers the attempt's place among the blocks that run at once. `onWanted` is called if another run needs it, and the
   * attempt must then end. Returns a function that withdraws the offer.
   */
  offerPlace(onWanted: () => void): () => void;
}

export interface ModelCallHooks {
  signal: AbortSignal;
  /** Set if the caller's attempt can be suspended. */
  suspension: Suspension | undefined;
  /** Names the caller's run tree. Trees take turns in a model's limiter. */
  treeId: string;
  budget: CallBudget;
  maxTokens: number | undefined;
  policy(): CallPolicy;
  /** The approximate length of the prompt in characters, to estimate tokens. */
  promptLength(): number;
  /** Called with each new piece of the answer's text. */
  onDelta(text: string): void;
  recordWait(wait: WaitRecord): void;
  /** Called before each request, which is sent only when this has resolved. */
  recordStart(start: Pick<EventPayload<'model.started'>, 'model' | 'free'>): Promise<void>;
  /** Called once for every request that was started, whether it succeeded or not. */
  recordCall(call: CallRecord): void;
}
