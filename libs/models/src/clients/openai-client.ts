import { LRUCache } from 'lru-cache';
import { Failure, type ModelAnswer } from '#contracts';
import { completeChat } from './chat-client.js';
import type { Completion, CompletionHooks } from '../completion/completion.js';
import type { Endpoint } from '../http/provider-request.js';
import { completeWithSdk } from './sdk-client.js';

const sentOn = new LRUCache<string, true>({ max: 500 });

/**
 * Asks through Chat Completions, which every compatible server speaks. Some of OpenAI's models take tools, or any
 * request, only through the Responses API. They say so in an unbilled refusal, so no list of them is kept here.
 */
export async function completeOpenAi(
  endpoint: Endpoint,
  completion: Completion,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const kind = `${endpoint.provider.baseUrl} ${endpoint.id} ${completion.tools.length > 0}`;
  if (sentOn.get(kind)) return completeWithSdk(endpoint, completion, hooks);
  try {
    return await completeChat(endpoint, completion, hooks);
  } catch (error) {
    const isSentOn =
      error instanceof Failure &&
      error.code === 'provider_rejected' &&
      error.message.includes('v1/responses');
    if (!isSentOn) throw error;
  }
  const answer = await completeWithSdk(endpoint, completion, hooks);
  sentOn.set(kind, true);
  return answer;
}
