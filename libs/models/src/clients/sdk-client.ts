import {
  AISDKError,
  APICallError,
  type LanguageModelV3,
  type LanguageModelV3FinishReason,
  type LanguageModelV3StreamPart,
  type SharedV3ProviderMetadata,
} from '@ai-sdk/provider';
import { Failure, type ModelAnswer, type Thought, type ToolCall, asText, messageOf } from '#contracts';
import { type CompletionHooks, type CompletionRequest, reportUsage } from '../completion/completion.js';
import { type FinishReason, buildAnswer, incompleteStreamFailure } from '../completion/finish-reason.js';
import {
  httpFailure,
  networkFailure,
  sanitizeProviderMessage,
  streamFailure,
} from '../http/provider-errors.js';
import { type Endpoint, checkAnswerSize } from '../http/provider-request.js';
import { createFetch } from '../http/transport.js';
import { buildSdkRequest, vendorOf } from './sdk-request.js';

/**
 * `other` covers reasons such as Gemini's `OTHER`, `LANGUAGE` and `UNEXPECTED_TOOL_CALL`, which all end an answer
 * early.
 */
const FINISH_KINDS: Record<LanguageModelV3FinishReason['unified'], FinishReason['kind']> = {
  stop: 'complete',
  'tool-calls': 'complete',
  length: 'truncated',
  'content-filter': 'refused',
  error: 'failed',
  other: 'failed',
};

type SdkOptions = { baseURL: string; apiKey: string; fetch: typeof fetch };

const LOADERS = {
  anthropic: async (options, id) => (await import('@ai-sdk/anthropic')).createAnthropic(options)(id),
  google: async (options, id) => (await import('@ai-sdk/google')).createGoogleGenerativeAI(options)(id),
  openai: async (options, id) => (await import('@ai-sdk/openai')).createOpenAI(options).responses(id),
} satisfies Record<string, (options: SdkOptions, id: string) => Promise<LanguageModelV3>>;

/**
 * Returns the SDK's model for an endpoint, and imports that SDK on first use. The API key and base URL are always
 * passed, so that the SDK does not read them from the host's environment.
 */
function loadModel({ id, provider }: Endpoint, { onActivity }: CompletionHooks): Promise<LanguageModelV3> {
  const { baseUrl, key } = provider;
  const options = { baseURL: baseUrl, apiKey: key ?? 'none', fetch: createFetch({ onActivity }) };
  return LOADERS[vendorOf(provider)](options, id);
}

/** Copies metadata without its `undefined` values, which JSON cannot hold. */
function toPlainJson(metadata: SharedV3ProviderMetadata): Thought['provider_data'] {
  return JSON.parse(JSON.stringify(metadata));
}

/** Returns the provider's response body if the error has one, and otherwise the error's message. */
function errorBodyOf(error: unknown): string {
  if (APICallError.isInstance(error)) return error.responseBody ?? error.message;
  return error instanceof Error ? error.message : asText(error);
}

async function readAnswer(
  { name, provider }: Endpoint,
  stream: ReadableStream<LanguageModelV3StreamPart>,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  let text = '';
  let size = 0;
  let finish: Extract<LanguageModelV3StreamPart, { type: 'finish' }> | undefined;
  const calls = new Map<string, ToolCall>();
  const thoughts = new Map<string, Thought>();
  for await (const part of stream) {
    if ('delta' in part) {
      size += part.delta.length;
      checkAnswerSize(name, size);
    }
    if (part.type === 'text-delta') {
      text += part.delta;
      hooks.onDelta(part.delta);
    } else if (
      part.type === 'reasoning-start' ||
      part.type === 'reasoning-delta' ||
      part.type === 'reasoning-end'
    ) {
      const thought = thoughts.get(part.id) ?? { text: '', calls_before: calls.size, provider_data: {} };
      if (part.type === 'reasoning-delta') thought.text += part.delta;
      if (part.providerMetadata) thought.provider_data = toPlainJson(part.providerMetadata);
      thoughts.set(part.id, thought);
    } else if (part.type === 'tool-input-start') {
      // Recorded at its start, because a call that the token limit cuts off may never get a `tool-call` part.
      calls.set(part.id, { id: part.id, name: part.toolName, arguments: '' });
    } else if (part.type === 'tool-call') {
      const { toolCallId: id, toolName, input, providerMetadata } = part;
      const provider_data = providerMetadata && toPlainJson(providerMetadata);
      calls.set(id, { id, name: toolName, arguments: input, provider_data });
    } else if (part.type === 'finish') {
      finish = part;
    } else if (part.type === 'error') {
      throw streamFailure(name, provider, errorBodyOf(part.error));
    }
  }
  // The SDKs emit a `finish` part even when a stream just stops, so only the provider's own (raw) reason shows that the
  // answer ended. OpenAI sends no raw reason for a normal end. Its SDK reports `other` if the stream just stopped.
  const { raw, unified = 'other' } = finish?.finishReason ?? {};
  const reason = raw ?? (vendorOf(provider) === 'openai' && unified !== 'other' ? unified : undefined);
  if (!finish || reason === undefined) throw incompleteStreamFailure(name);
  const { total: input = 0, cacheRead = 0, cacheWrite = 0 } = finish.usage.inputTokens;
  reportUsage(hooks, { input, cacheRead, cacheWrite, output: finish.usage.outputTokens.total ?? 0 });
  return buildAnswer(
    name,
    { kind: FINISH_KINDS[unified], reason },
    { text, calls: [...calls.values()], thoughts: [...thoughts.values()] },
  );
}

function toFailure({ name, provider }: Endpoint, error: unknown, accepted: boolean): Failure {
  if (error instanceof Failure) return error;
  if (!APICallError.isInstance(error)) {
    if (accepted || !AISDKError.isInstance(error)) return networkFailure(name, provider, error);
    const message = sanitizeProviderMessage(provider, messageOf(error));
    return new Failure('provider_rejected', `${name} cannot be asked this: ${message}`);
  }
  const { statusCode: status = 0, responseHeaders: headers = {} } = error;
  if (status < 300) return networkFailure(name, provider, error);
  // The SDK reports status 500 for any error that is the first event of an Anthropic stream, whatever its type.
  return headers['content-type']?.startsWith('text/event-stream') && status === 500
    ? streamFailure(name, provider, errorBodyOf(error))
    : httpFailure(name, provider, { status, headers, body: errorBodyOf(error) });
}

/**
 * Makes one streamed request to Anthropic, Google or OpenAI's Responses API. It calls the SDK's model directly, below
 * the layer that would retry.
 */
export async function completeWithSdk(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const model = await loadModel(endpoint, hooks);
  // The SDK tees its stream, so the connection stays open when reading stops. Only an abort closes it.
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  hooks.signal.throwIfAborted();
  hooks.signal.addEventListener('abort', abort);
  let accepted = false;
  try {
    const { stream } = await model.doStream({
      ...buildSdkRequest(completion, endpoint.provider),
      abortSignal: controller.signal,
    });
    accepted = true;
    hooks.onAccepted();
    return await readAnswer(endpoint, stream, hooks);
  } catch (error) {
    abort();
    throw toFailure(endpoint, error, accepted);
  } finally {
    hooks.signal.removeEventListener('abort', abort);
  }
}
