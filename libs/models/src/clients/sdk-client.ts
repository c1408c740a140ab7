import {
  AISDKError,
  APICallError,
  type LanguageModelV3,
  type LanguageModelV3FinishReason,
  type LanguageModelV3StreamPart,
  type SharedV3ProviderMetadata,
} from '@ai-sdk/provider';
import * as z from 'zod';
import { Failure, type ModelAnswer, type Thought, type ToolCall, asText, messageOf } from '#contracts';
import { type CompletionHooks, type CompletionRequest, reportUsage } from '../completion/completion.js';
import { type FinishReason, buildAnswer, incompleteStreamFailure } from '../completion/finish-reason.js';
import { withGeminiTools } from '../completion/gemini-tools.js';
import { createProviderFetch } from '../http/provider-access.js';
import {
  httpFailure,
  networkFailure,
  sanitizeProviderMessage,
  streamFailure,
} from '../http/provider-errors.js';
import { type Endpoint, checkAnswerSize } from '../http/provider-request.js';
import { withBodyChanges } from './sdk-body.js';
import { loadSdkModel } from './sdk-models.js';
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

/** The part of Anthropic's usage that counts writes to the one-hour cache, which the SDK does not read. */
const hourWritesSchema = z.object({
  cache_creation: z.object({ ephemeral_1h_input_tokens: z.int().min(0) }),
});

/** Returns the SDK's model for an endpoint, whose requests go through Pinrun's own transport. */
function loadModel(
  endpoint: Endpoint,
  { settings }: CompletionRequest,
  { onActivity }: CompletionHooks,
): Promise<LanguageModelV3> {
  return loadSdkModel(
    endpoint,
    withBodyChanges(createProviderFetch(endpoint, onActivity), endpoint, settings),
  );
}

/** Copies metadata without its `undefined` values, which JSON cannot hold. Gemini's is kept under one name on both APIs. */
function toPlainJson({ vertex, ...others }: SharedV3ProviderMetadata): Thought['provider_data'] {
  return JSON.parse(JSON.stringify({ google: vertex, ...others }));
}

/** Whether a raw chunk of Bedrock's stream is an error. The SDK's own error part lacks the error's type. */
function isBedrockException(chunk: unknown): boolean {
  return Object.keys(Object(chunk)).some((key) => key.endsWith('Exception'));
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
  progress: { hasOutput: boolean },
): Promise<ModelAnswer> {
  let text = '';
  let size = 0;
  let finish: Extract<LanguageModelV3StreamPart, { type: 'finish' }> | undefined;
  const calls = new Map<string, ToolCall>();
  const thoughts = new Map<string, Thought>();
  for await (const part of stream) {
    if ('delta' in part) {
      progress.hasOutput = true;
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
    } else if (part.type === 'raw' && isBedrockException(part.rawValue)) {
      throw streamFailure(name, provider, asText(part.rawValue));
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
  const cacheWriteHour = hourWritesSchema.safeParse(finish.usage.raw).data?.cache_creation
    .ephemeral_1h_input_tokens;
  reportUsage(hooks, {
    input,
    cacheRead,
    cacheWrite,
    cacheWriteHour,
    output: finish.usage.outputTokens.total ?? 0,
  });
  // Bedrock's SDK does not know this reason.
  const kind = reason === 'model_context_window_exceeded' ? 'truncated' : FINISH_KINDS[unified];
  return buildAnswer(
    name,
    { kind, reason },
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

async function streamAnswer(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const model = await loadModel(endpoint, completion, hooks);
  // The SDK tees its stream, so the connection stays open when reading stops. Only an abort closes it.
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  hooks.signal.throwIfAborted();
  hooks.signal.addEventListener('abort', abort);
  let accepted = false;
  const progress = { hasOutput: false };
  try {
    const { stream } = await model.doStream({
      ...buildSdkRequest(completion, endpoint),
      includeRawChunks: endpoint.provider.type === 'bedrock',
      abortSignal: controller.signal,
    });
    accepted = true;
    return await readAnswer(endpoint, stream, hooks, progress);
  } catch (error) {
    abort();
    const failure = toFailure(endpoint, error, accepted);
    // A request that is throttled inside the stream, before any output, is not billed.
    if (failure.details.throttled && !progress.hasOutput) accepted = false;
    throw failure;
  } finally {
    if (accepted) hooks.onAccepted();
    hooks.signal.removeEventListener('abort', abort);
  }
}

/**
 * Makes one streamed request to Anthropic, Google, Vertex AI, Bedrock or OpenAI's Responses API. It calls the SDK's
 * model directly, below the layer that would retry.
 */
export function completeWithSdk(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const send = (request: CompletionRequest): Promise<ModelAnswer> => streamAnswer(endpoint, request, hooks);
  return vendorOf(endpoint.provider) === 'google'
    ? withGeminiTools(completion, 'sdk', send)
    : send(completion);
}
