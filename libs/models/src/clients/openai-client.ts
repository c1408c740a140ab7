import { LRUCache } from 'lru-cache';
import { Failure, type ModelAnswer } from '#contracts';
import type { CompletionHooks, CompletionRequest } from '../completion/completion.js';
import type { Endpoint } from '../http/provider-request.js';
import { completeChat } from './chat-client.js';
import { completeWithSdk } from './sdk-client.js';

/** The combinations of base URL, model and use of tools that are known to need the Responses API. */
const responsesApiModels = new LRUCache<string, true>({ max: 500 });

/**
 * Calls a model through Chat Completions, which every compatible server supports, and falls back to the Responses API.
 * Some OpenAI models accept tools, or any request, only through that API. They say so in an error that is not billed,
 * so no list of those models is maintained here.
 */
export async function completeOpenAi(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const cacheKey = `${endpoint.provider.baseUrl} ${endpoint.id} ${completion.tools.length > 0}`;
  if (responsesApiModels.get(cacheKey)) return completeWithSdk(endpoint, completion, hooks);
  try {
    return await completeChat(endpoint, completion, hooks);
  } catch (error) {
    const needsResponsesApi =
      error instanceof Failure &&
      error.code === 'provider_rejected' &&
      error.message.includes('v1/responses');
    if (!needsResponsesApi) throw error;
  }
  const answer = await completeWithSdk(endpoint, completion, hooks);
  responsesApiModels.set(cacheKey, true);
  return answer;
}
