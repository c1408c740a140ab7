import type { ModelAnswer } from '#contracts';
import type { CompletionHooks, CompletionRequest } from '../completion/completion.js';
import type { Model } from '../settings/model-resolver.js';
import { echo } from './echo.js';
import { completeOpenAi } from './openai-client.js';
import { withPromptCache } from './prompt-cache.js';
import { completeWithSdk } from './sdk-client.js';
import { vendorOf } from './sdk-request.js';

/** Requests a completion from one model, with the client that suits its provider. */
export function completeWithModel(
  model: Model,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const { provider } = model;
  if (!provider) return echo(completion, hooks);
  const client = vendorOf(provider) === 'openai' ? completeOpenAi : completeWithSdk;
  return withPromptCache(client)({ ...model, provider }, completion, hooks);
}
