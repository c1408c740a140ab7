import { LRUCache } from 'lru-cache';
import type { ModelAnswer } from '#contracts';
import { completeWithModel } from '../clients/complete.js';
import type { CompletionRequest } from '../completion/completion.js';
import type { LimitLedger } from '../limits/limit-ledger.js';
import { ModelLimiter } from '../limits/model-limiter.js';
import type { ModelResolver } from '../settings/model-resolver.js';
import type { ModelCallHooks } from './call-hooks.js';
import { ModelCall } from './model-call.js';
import type { SendRequest } from './metered-request.js';

/**
 * Makes the model calls of the LLM and agent executors. It runs in the host, so workers and agents never see an API
 * key, and the tokens and cost that it records are authoritative.
 */
export class ModelGateway {
  /** By `provider/model`. A draft may name any model, so the number is bounded. */
  private readonly limiters = new LRUCache<string, ModelLimiter>({
    max: 1000,
    memoMethod: (model) => new ModelLimiter(model, this.ledger),
  });

  constructor(
    private readonly resolver: ModelResolver,
    private readonly ledger: LimitLedger,
  ) {}

  /** Requests a completion from a model or an alias, with the client that suits each model's provider. */
  complete(name: string, completion: CompletionRequest, hooks: ModelCallHooks): Promise<ModelAnswer> {
    const send: SendRequest = (model, completionHooks) =>
      completeWithModel(model, completion, completionHooks);
    return this.callWithFallback(name, send, hooks);
  }

  /** Tries the models that `name` resolves to until one answers. See `ModelCall`. */
  async callWithFallback(name: string, send: SendRequest, hooks: ModelCallHooks): Promise<ModelAnswer> {
    const models = this.resolver
      .resolve(name)
      .map((model) => ({ model, limiter: this.limiters.memo(model.name) }));
    return new ModelCall(models, send, hooks).run();
  }
}
