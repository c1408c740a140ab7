import { Failure, type ModelAnswer, type Payload, TRANSIENT_CODES, roundUsd } from '#contracts';
import type { Completion, CompletionHooks, TokenCount } from '../completion/completion.js';
import { echo } from '../clients/echo.js';
import type { Model, ModelDirectory } from '../settings/model-resolver.js';
import { completeOpenAi } from '../clients/openai-client.js';
import { tariffOf } from './prices.js';
import { completeWithSdk } from '../clients/sdk-client.js';
import { vendorOf } from '../clients/sdk-request.js';

type CallRecord = Pick<
  Payload<'model.called'>,
  'model' | 'answer' | 'error' | 'tokens' | 'estimate' | 'cached_tokens' | 'cost_usd' | 'duration_ms'
>;

export interface CallHooks {
  signal: AbortSignal;
  /** Asked just before each request. `unpricedModel` names the model if it has no price. */
  budgetFault(unpricedModel: string | undefined): Failure | undefined;
  /** About how many characters are sent. */
  promptLength(): number;
  delta(text: string): void;
  /** Told of every request that was sent, however it ended. */
  record(call: CallRecord): void;
}

type Ask = (model: Model, hooks: CompletionHooks) => Promise<ModelAnswer>;

async function callModel(model: Model, ask: Ask, hooks: CallHooks): Promise<ModelAnswer> {
  const tariff = await tariffOf(model);
  hooks.signal.throwIfAborted();
  const refusal = hooks.budgetFault(tariff ? undefined : model.name);
  if (refusal) throw refusal;

  const startedAt = performance.now();
  let accepted = false;
  let answerLength = 0;
  const estimate = (): CallRecord['estimate'] => {
    const [input, output] = [Math.ceil(hooks.promptLength() / 4), Math.ceil(answerLength / 4)];
    return {
      tokens: input + output,
      cost_usd: tariff?.({ input, output, cacheRead: 0, cacheWrite: 0 }) ?? 0,
    };
  };
  let count: TokenCount | undefined;
  const record = (answer: ModelAnswer | null, error?: string): void => {
    // A request that was taken, or cut off by us, may be billed. Without its count, its cost is unknown, not zero.
    const mayBeBilled = (): boolean =>
      (accepted || hooks.signal.aborted) &&
      tariff?.({ input: 1, cacheRead: 0, cacheWrite: 0, output: 1 }) !== 0;
    const cost = count ? tariff?.(count) : mayBeBilled() ? undefined : 0;
    const { input = 0, output = 0, cacheRead = 0 } = count ?? {};
    hooks.record({
      model: model.name,
      answer,
      error,
      tokens: { prompt: input, completion: output, total: input + output },
      estimate: !count && (accepted || hooks.signal.aborted) ? estimate() : undefined,
      cached_tokens: cacheRead,
      cost_usd: cost === undefined ? null : roundUsd(cost),
      duration_ms: Math.round(performance.now() - startedAt),
    });
  };

  const answer = await ask(model, {
    signal: hooks.signal,
    accepted: () => (accepted = true),
    delta: (text) => {
      answerLength += text.length;
      hooks.delta(text);
    },
    counted: (tokens) => (count = tokens),
  }).catch((error: unknown) => {
    record(
      null,
      hooks.signal.aborted ? 'aborted' : error instanceof Failure ? error.message : 'internal error',
    );
    throw error;
  });
  record(answer);
  return answer;
}

/** The only way to a model. It holds the keys, and its count of tokens and cost is the one that stands. */
export class ModelGateway {
  constructor(private readonly directory: ModelDirectory) {}

  complete(name: string, completion: Completion, hooks: CallHooks): Promise<ModelAnswer> {
    const ask: Ask = ({ provider, ...model }, told) => {
      if (!provider) return echo(completion, told);
      const client = vendorOf(provider) === 'openai' ? completeOpenAi : completeWithSdk;
      return client({ ...model, provider }, completion, told);
    };
    return this.call(name, ask, hooks);
  }

  /** Tries the models behind a name in their order, until one answers. */
  async call(name: string, ask: Ask, hooks: CallHooks): Promise<ModelAnswer> {
    const failures: Failure[] = [];
    for (const model of this.directory.resolve(name)) {
      try {
        return await callModel(model, ask, hooks);
      } catch (error) {
        if (!(error instanceof Failure) || error.code === 'budget_exceeded' || hooks.signal.aborted)
          throw error;
        failures.push(error);
      }
    }
    // If any of them may do better later, the attempt is worth repeating.
    const telling =
      failures.find(({ code }) => TRANSIENT_CODES.some((transient) => transient === code)) ?? failures[0];
    throw new Failure(
      telling?.code ?? 'provider_error',
      failures.map((failure) => failure.message).join('; then '),
      telling?.details,
    );
  }
}
