import { Failure, type ModelAnswer, type EventPayload, TRANSIENT_CODES, roundUsd } from '#contracts';
import { echo } from '../clients/echo.js';
import { completeOpenAi } from '../clients/openai-client.js';
import { completeWithSdk } from '../clients/sdk-client.js';
import { vendorOf } from '../clients/sdk-request.js';
import type { CompletionHooks, CompletionRequest, TokenCount } from '../completion/completion.js';
import type { Model, ModelResolver } from '../settings/model-resolver.js';
import { findCostFunction } from './prices.js';

const CHARACTERS_PER_TOKEN = 4;

type CallRecord = Pick<
  EventPayload<'model.called'>,
  'model' | 'answer' | 'error' | 'tokens' | 'estimate' | 'cached_tokens' | 'cost_usd' | 'duration_ms'
>;

/** Connects a call through `ModelGateway` to the caller's budget and journal. */
export interface ModelCallHooks {
  signal: AbortSignal;
  /**
   * Called just before each request. Returns an error if the budget does not allow the request. `unpricedModel` is the
   * model's name if its price is unknown.
   */
  findBudgetError(unpricedModel: string | undefined): Failure | undefined;
  /** The approximate length of the prompt in characters, to estimate tokens when the provider reports none. */
  promptLength(): number;
  /** Called with each new piece of the answer's text. */
  onDelta(text: string): void;
  /** Called once for every request that was sent, whether it succeeded or not. */
  recordCall(call: CallRecord): void;
}

/** Sends one request to one model. */
type SendRequest = (model: Model, hooks: CompletionHooks) => Promise<ModelAnswer>;

/** Checks the budget, sends one request, and records its outcome, tokens and cost. */
async function callModel(
  model: Model,
  sendRequest: SendRequest,
  hooks: ModelCallHooks,
): Promise<ModelAnswer> {
  const costOf = await findCostFunction(model);
  hooks.signal.throwIfAborted();
  const budgetError = hooks.findBudgetError(costOf ? undefined : model.name);
  if (budgetError) throw budgetError;

  const startedAt = performance.now();
  let accepted = false;
  let answerLength = 0;
  const estimateUsage = (): CallRecord['estimate'] => {
    const input = Math.ceil(hooks.promptLength() / CHARACTERS_PER_TOKEN);
    const output = Math.ceil(answerLength / CHARACTERS_PER_TOKEN);
    return {
      tokens: input + output,
      cost_usd: costOf?.({ input, output, cacheRead: 0, cacheWrite: 0 }) ?? 0,
    };
  };
  let usage: TokenCount | undefined;
  // The provider may bill a request that it accepted, or that we aborted.
  const mayBeBilled = (): boolean => accepted || hooks.signal.aborted;
  /** Returns undefined if the cost is unknown, as for a request that may be billed but has no token counts. */
  const computeCost = (): number | undefined => {
    if (usage) return costOf?.(usage);
    if (!mayBeBilled()) return 0;
    const isFreeModel = costOf?.({ input: 1, cacheRead: 0, cacheWrite: 0, output: 1 }) === 0;
    return isFreeModel ? 0 : undefined;
  };
  const record = (answer: ModelAnswer | null, error?: string): void => {
    const cost = computeCost();
    const { input = 0, output = 0, cacheRead = 0 } = usage ?? {};
    hooks.recordCall({
      model: model.name,
      answer,
      error,
      tokens: { prompt: input, completion: output, total: input + output },
      estimate: !usage && mayBeBilled() ? estimateUsage() : undefined,
      cached_tokens: cacheRead,
      cost_usd: cost === undefined ? null : roundUsd(cost),
      duration_ms: Math.round(performance.now() - startedAt),
    });
  };

  const answer = await sendRequest(model, {
    signal: hooks.signal,
    onActivity: () => undefined,
    onAccepted: () => (accepted = true),
    onDelta: (text) => {
      answerLength += text.length;
      hooks.onDelta(text);
    },
    onUsage: (tokens) => (usage = tokens),
  }).catch((error: unknown) => {
    const message = error instanceof Failure ? error.message : 'internal error';
    record(null, hooks.signal.aborted ? 'aborted' : message);
    throw error;
  });
  record(answer);
  return answer;
}

/**
 * Makes the model calls of the LLM and agent executors. It runs in the host, so workers and agents never see an API
 * key, and the tokens and cost that it records are authoritative.
 */
export class ModelGateway {
  constructor(private readonly resolver: ModelResolver) {}

  /** Requests a completion from a model or an alias, with the client that suits each model's provider. */
  complete(name: string, completion: CompletionRequest, hooks: ModelCallHooks): Promise<ModelAnswer> {
    const sendRequest: SendRequest = ({ provider, ...model }, completionHooks) => {
      if (!provider) return echo(completion, completionHooks);
      const client = vendorOf(provider) === 'openai' ? completeOpenAi : completeWithSdk;
      return client({ ...model, provider }, completion, completionHooks);
    };
    return this.callWithFallback(name, sendRequest, hooks);
  }

  /**
   * Tries the models that `name` resolves to, in order, until one answers. An abort or an exceeded budget stops it at
   * once.
   */
  async callWithFallback(
    name: string,
    sendRequest: SendRequest,
    hooks: ModelCallHooks,
  ): Promise<ModelAnswer> {
    const failures: Failure[] = [];
    for (const model of this.resolver.resolve(name)) {
      try {
        return await callModel(model, sendRequest, hooks);
      } catch (error) {
        if (!(error instanceof Failure) || error.code === 'budget_exceeded' || hooks.signal.aborted)
          throw error;
        failures.push(error);
      }
    }
    // A transient error decides the code: if any model may succeed later, the attempt is worth a retry.
    const decidingFailure =
      failures.find(({ code }) => TRANSIENT_CODES.some((transient) => transient === code)) ?? failures[0];
    throw new Failure(
      decidingFailure?.code ?? 'provider_error',
      failures.map((failure) => failure.message).join('; then '),
      decidingFailure?.details,
    );
  }
}
