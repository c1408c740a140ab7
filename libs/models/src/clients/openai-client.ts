import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import { Failure, type ModelAnswer, hashOf } from '#contracts';
import type { CompletionHooks, CompletionRequest } from '../completion/completion.js';
import { isGeminiModel, withGeminiTools } from '../completion/gemini-tools.js';
import type { Endpoint } from '../http/provider-request.js';
import { ADAPTATIONS, type Adaptation, type OpenAiRequest, findAdaptations } from './chat-adaptations.js';
import { completeChat } from './chat-client.js';
import { buildChatRequest } from './chat-request.js';
import { optionsFor } from './request-options.js';
import { completeWithSdk } from './sdk-client.js';

/** What was learned expires, because a server may be upgraded, or a deployment given another model. */
const MEMORY_TTL_MS = 3_600_000;

/** By `memoryKey`: the adaptations that have worked there, each with the hash of its scope. */
const workingAdaptations = new LRUCache<string, Set<string>>({ max: 500, ttl: MEMORY_TTL_MS });

/** A rejection may be caused by `options`, so what was learned holds only for requests with the same ones. */
function memoryKey(endpoint: Endpoint, { settings }: CompletionRequest): string {
  return hashOf([endpoint.name, endpoint.provider.baseUrl, optionsFor(endpoint, settings)]);
}

function adaptationKey(adaptation: Adaptation, original: OpenAiRequest): string {
  return hashOf([ADAPTATIONS.indexOf(adaptation), adaptation.scope?.(original)]);
}

function recall(key: string, original: OpenAiRequest): Adaptation[] {
  const known = workingAdaptations.get(key);
  return known ? ADAPTATIONS.filter((adaptation) => known.has(adaptationKey(adaptation, original))) : [];
}

function remember(key: string, original: OpenAiRequest, adaptation: Adaptation): void {
  const known = workingAdaptations.get(key) ?? new Set();
  workingAdaptations.set(key, known.add(adaptationKey(adaptation, original)));
}

/** Returns what the server said, if the error may be a complaint about the request. llama.cpp gives those status 500. */
function findComplaint({ name }: Endpoint, error: unknown): string | undefined {
  if (!(error instanceof Failure) || error.details.throttled) return undefined;
  const isComplaint = error.code === 'provider_rejected' || error.code === 'provider_error';
  // The message starts with the model's name, whose words must not be taken for the server's.
  return isComplaint ? error.message.replace(name, '') : undefined;
}

function send(
  endpoint: Endpoint,
  { api, body }: OpenAiRequest,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  if (api === 'chat') return completeChat(endpoint, body, completion, hooks);
  const temperature = 'temperature' in body ? completion.temperature : undefined;
  const settings = {
    ...completion.settings,
    ...(!('top_p' in body) && { topP: undefined }),
    ...(!('reasoning_effort' in body) && { reasoning: undefined }),
  };
  return completeWithSdk(endpoint, { ...completion, temperature, settings }, hooks);
}

/**
 * Calls a model through Chat Completions, which every compatible server supports. If the server rejects a part of the
 * request, the request is adapted and sent again. A rejection is not billed, so no list of what each model accepts is
 * maintained here. No request is sent twice, and the adaptations allow only so many, so the loop ends.
 */
async function completeAdapting(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const original: OpenAiRequest = { api: 'chat', body: { ...buildChatRequest(endpoint, completion) } };
  const key = memoryKey(endpoint, completion);
  let request = original;
  for (const adaptation of recall(key, original)) request = adaptation.apply(request, completion) ?? request;
  const rejectedRequests: OpenAiRequest[] = [];
  const newAdaptations: Adaptation[] = [];
  let mayBeBilled = false;
  const onAccepted = (): void => {
    mayBeBilled = true;
    hooks.onAccepted();
  };
  for (;;) {
    try {
      const answer = await send(endpoint, request, completion, { ...hooks, onAccepted });
      for (const adaptation of newAdaptations) remember(key, original, adaptation);
      return answer;
    } catch (error) {
      const complaint = mayBeBilled ? undefined : findComplaint(endpoint, error);
      if (complaint === undefined) throw error;
      rejectedRequests.push(request);
      const next = findAdaptations(complaint)
        .map((adaptation) => ({ adaptation, adapted: adaptation.apply(request, completion) }))
        .find(({ adapted }) => adapted && !rejectedRequests.some((each) => isDeepStrictEqual(each, adapted)));
      if (!next?.adapted) throw error;
      newAdaptations.push(next.adaptation);
      request = next.adapted;
    }
  }
}

/** Calls a model of OpenAI, of Azure or of a compatible server. */
export function completeOpenAi(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const complete = (request: CompletionRequest): Promise<ModelAnswer> =>
    completeAdapting(endpoint, request, hooks);
  return isGeminiModel(endpoint.id) ? withGeminiTools(completion, 'chat', complete) : complete(completion);
}
