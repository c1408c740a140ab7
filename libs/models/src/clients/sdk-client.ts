import {
  AISDKError,
  APICallError,
  type LanguageModelV3,
  type LanguageModelV3FinishReason,
  type LanguageModelV3StreamPart,
  type SharedV3ProviderMetadata,
} from '@ai-sdk/provider';
import { LRUCache } from 'lru-cache';
import { Failure, type ModelAnswer, type Thought, type ToolCall, asText, messageOf } from '#contracts';
import { type Completion, type CompletionHooks, reportCount } from '../completion/completion.js';
import { type Ending, answerOf, brokeOff } from '../completion/finish-reason.js';
import { httpFailure, networkFailure, providerSaid, streamFailure } from '../http/provider-errors.js';
import { type Endpoint, checkSize } from '../http/provider-request.js';
import { sdkRequest, vendorOf } from './sdk-request.js';
import { patientFetch } from '../http/transport.js';

/** `other` is such as Gemini's `OTHER`, `LANGUAGE` and `UNEXPECTED_TOOL_CALL`: all stop an answer short. */
const ENDINGS: Record<LanguageModelV3FinishReason['unified'], Ending['kind']> = {
  stop: 'whole',
  'tool-calls': 'whole',
  length: 'cut',
  'content-filter': 'refused',
  error: 'failed',
  other: 'failed',
};

const models = new LRUCache<string, LanguageModelV3>({ max: 100 });

type Options = { baseURL: string; apiKey: string; fetch: typeof fetch };

const LOADERS = {
  anthropic: async (options, id) => (await import('@ai-sdk/anthropic')).createAnthropic(options)(id),
  google: async (options, id) => (await import('@ai-sdk/google')).createGoogleGenerativeAI(options)(id),
  openai: async (options, id) => (await import('@ai-sdk/openai')).createOpenAI(options).responses(id),
} satisfies Record<string, (options: Options, id: string) => Promise<LanguageModelV3>>;

/** The key and the address are always given, so that no SDK goes looking in the host's environment. */
async function load({ id, provider }: Endpoint): Promise<LanguageModelV3> {
  const { type, baseUrl, key } = provider;
  const identity = JSON.stringify([type, baseUrl, key, id]);
  const known = models.get(identity);
  if (known) return known;
  const options = { baseURL: baseUrl, apiKey: key ?? 'none', fetch: patientFetch };
  const model = await LOADERS[vendorOf(provider)](options, id);
  models.set(identity, model);
  return model;
}

/** Without its `undefined`s, which JSON lacks. */
function plain(metadata: SharedV3ProviderMetadata): Thought['provider_data'] {
  return JSON.parse(JSON.stringify(metadata));
}

function reported(error: unknown): string {
  if (APICallError.isInstance(error)) return error.responseBody ?? error.message;
  return error instanceof Error ? error.message : asText(error);
}

async function readAnswer(
  { name, provider }: Endpoint,
  stream: ReadableStream<LanguageModelV3StreamPart>,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  let [text, size] = ['', 0];
  let finish: Extract<LanguageModelV3StreamPart, { type: 'finish' }> | undefined;
  const calls = new Map<string, ToolCall>();
  const thoughts = new Map<string, Thought>();
  for await (const part of stream) {
    if ('delta' in part) checkSize(name, (size += part.delta.length));
    if (part.type === 'text-delta') {
      text += part.delta;
      hooks.delta(part.delta);
    } else if (
      part.type === 'reasoning-start' ||
      part.type === 'reasoning-delta' ||
      part.type === 'reasoning-end'
    ) {
      const thought = thoughts.get(part.id) ?? { text: '', calls_before: calls.size, provider_data: {} };
      if (part.type === 'reasoning-delta') thought.text += part.delta;
      if (part.providerMetadata) thought.provider_data = plain(part.providerMetadata);
      thoughts.set(part.id, thought);
    } else if (part.type === 'tool-input-start') {
      // A call that the token limit cuts off may get no further than this.
      calls.set(part.id, { id: part.id, name: part.toolName, arguments: '' });
    } else if (part.type === 'tool-call') {
      const { toolCallId: id, toolName, input, providerMetadata } = part;
      const provider_data = providerMetadata && plain(providerMetadata);
      calls.set(id, { id, name: toolName, arguments: input, provider_data });
    } else if (part.type === 'finish') {
      finish = part;
    } else if (part.type === 'error') {
      throw streamFailure(name, provider, reported(part.error));
    }
  }
  // The SDKs make up a finish when a stream just stops. Only the provider's own word shows a whole answer.
  // OpenAI has no word for a good end, and there the SDK gives `other` if none came.
  const { raw, unified = 'other' } = finish?.finishReason ?? {};
  const reason = raw ?? (vendorOf(provider) === 'openai' && unified !== 'other' ? unified : undefined);
  if (!finish || reason === undefined) throw brokeOff(name);
  const { total: input = 0, cacheRead = 0, cacheWrite = 0 } = finish.usage.inputTokens;
  reportCount(hooks, { input, cacheRead, cacheWrite, output: finish.usage.outputTokens.total ?? 0 });
  return answerOf(
    name,
    { kind: ENDINGS[unified], reason },
    { text, calls: [...calls.values()], thoughts: [...thoughts.values()] },
  );
}

function failureOf({ name, provider }: Endpoint, error: unknown, accepted: boolean): Failure {
  if (error instanceof Failure) return error;
  if (!APICallError.isInstance(error)) {
    if (accepted || !AISDKError.isInstance(error)) return networkFailure(name, provider, error);
    const words = providerSaid(provider, messageOf(error));
    return new Failure('provider_rejected', `${name} cannot be asked this: ${words}`);
  }
  const { statusCode: status = 0, responseHeaders: headers = {} } = error;
  if (status < 300) return networkFailure(name, provider, error);
  // The SDK makes up a 500 for an error that opens Anthropic's stream, whatever its type.
  return headers['content-type']?.startsWith('text/event-stream') && status === 500
    ? streamFailure(name, provider, reported(error))
    : httpFailure(name, provider, { status, headers, body: reported(error) });
}

/**
 * One streamed request to Anthropic, Google or OpenAI's Responses API. The SDK's model is used below the layer where
 * it would retry.
 */
export async function completeWithSdk(
  endpoint: Endpoint,
  completion: Completion,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const model = await load(endpoint);
  // The SDK splits its stream, so that to stop reading does not close the connection.
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  hooks.signal.throwIfAborted();
  hooks.signal.addEventListener('abort', abort);
  let accepted = false;
  try {
    const { stream } = await model.doStream({
      ...sdkRequest(completion, endpoint.provider),
      abortSignal: stop.signal,
    });
    accepted = true;
    hooks.accepted();
    return await readAnswer(endpoint, stream, hooks);
  } catch (error) {
    abort();
    throw failureOf(endpoint, error, accepted);
  } finally {
    hooks.signal.removeEventListener('abort', abort);
  }
}
