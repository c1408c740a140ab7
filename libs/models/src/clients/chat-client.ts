import { Failure, type ModelAnswer, parseJson } from '#contracts';
import { type CompletionHooks, type CompletionRequest, reportUsage } from '../completion/completion.js';
import { type FinishReason, buildAnswer, incompleteStreamFailure } from '../completion/finish-reason.js';
import { EventDecoder } from '../http/event-decoder.js';
import { sanitizeProviderMessage, streamFailure } from '../http/provider-errors.js';
import { type Endpoint, bearerHeader, postJson, readChunks } from '../http/provider-request.js';
import { ChatAnswerBuilder } from './chat-answer-builder.js';
import { type ChatUsage, chunkSchema } from './chat-chunk.js';
import { buildChatRequest } from './chat-request.js';

/**
 * The finish reasons of an answer that is not complete. Any other reason counts as complete, because servers have many
 * names for that, such as `eos`.
 */
const FINISH_KINDS = new Map<string, FinishReason['kind']>([
  ['length', 'truncated'],
  ['model_length', 'truncated'], // Mistral
  ['content_filter', 'refused'],
  ['error', 'failed'], // OpenRouter
  ['abort', 'failed'], // vLLM
  ['repetition', 'failed'], // vLLM
  ['aborted', 'failed'], // DeepSeek
  ['insufficient_system_resource', 'failed'], // DeepSeek
]);

function reportChatUsage(usage: ChatUsage, hooks: CompletionHooks): void {
  const { prompt_tokens: input, completion_tokens: output, total_tokens: total } = usage;
  if (typeof input !== 'number' || typeof output !== 'number') return;
  reportUsage(hooks, {
    input,
    cacheRead: usage.prompt_tokens_details?.cached_tokens ?? 0,
    cacheWrite: usage.prompt_tokens_details?.cache_write_tokens ?? 0,
    // OpenAI includes reasoning tokens in `completion_tokens`. xAI and Gemini include them only in the total.
    output: Math.max(output, (total ?? 0) - input),
  });
}

function parseChunk({ name, provider }: Endpoint, data: string): ReturnType<typeof chunkSchema.parse> {
  try {
    return chunkSchema.parse(parseJson(data));
  } catch {
    throw new Failure(
      'provider_error',
      `${name} sent what cannot be read: ${sanitizeProviderMessage(provider, data)}`,
    );
  }
}

/** Makes one streamed request to OpenAI, or to a server that is compatible with its Chat Completions API. */
export async function completeChat(
  endpoint: Endpoint,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const { name, provider } = endpoint;
  const body = buildChatRequest(endpoint, completion);
  const pendingResponse = postJson(endpoint, '/chat/completions', bearerHeader(provider), body, hooks);
  const response = await pendingResponse.catch((error: unknown) => {
    // Azure bills a prompt that its content filter rejects.
    if (error instanceof Failure && error.code === 'model_refused') hooks.onAccepted();
    throw error;
  });
  const answer = new ChatAnswerBuilder(name);
  let reason: string | undefined;
  let usage: ChatUsage | undefined;
  let wasRejected = false;
  const decoder = new EventDecoder((data) => {
    if (data === '[DONE]') return;
    const chunk = parseChunk(endpoint, data);
    if (chunk.error || chunk.object === 'error') {
      // An error before any output means that the request was rejected, and so is not billed.
      wasRejected = answer.size === 0;
      throw streamFailure(name, provider, data);
    }
    const choice = chunk.choices?.[0];
    usage = chunk.usage ?? usage;
    reason = choice?.finish_reason || reason;
    const newText = choice?.delta && answer.add(choice.delta);
    if (newText) hooks.onDelta(newText);
  });
  try {
    await readChunks(endpoint, response, (chunk) => decoder.push(chunk));
    decoder.end();
  } finally {
    if (!wasRejected) hooks.onAccepted();
  }
  // Without a finish reason the answer is incomplete: the body was a plain JSON error, or the stream broke off.
  if (reason === undefined)
    throw /"error"\s*:/.test(decoder.strayText)
      ? streamFailure(name, provider, decoder.strayText)
      : incompleteStreamFailure(name);
  if (usage) reportChatUsage(usage, hooks);
  const finishReason: FinishReason = answer.isRefusal
    ? { kind: 'refused', reason: 'refusal' }
    : { kind: FINISH_KINDS.get(reason) ?? 'complete', reason };
  return buildAnswer(name, finishReason, answer);
}
