import { Failure, type ModelAnswer } from '#contracts';
import { type CompletionHooks, type CompletionRequest, reportUsage } from '../completion/completion.js';
import { type FinishReason, buildAnswer, incompleteStreamFailure } from '../completion/finish-reason.js';
import { type Endpoint, bearerHeader, postJson, readChunks } from '../http/provider-request.js';
import type { ChatUsage } from './chat-chunk.js';
import { ChatResponseReader } from './chat-response-reader.js';
import { isWholeCall } from './chat-tool-calls.js';
import { applyOptions } from './request-options.js';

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

/** Returns why the answer ended, or undefined if it broke off. */
function findFinishReason(
  { answer, finishReason: reason, isWhole, usage }: ChatResponseReader,
  { maxTokens, tools }: CompletionRequest,
): FinishReason | undefined {
  if (reason === undefined && !isWhole) return undefined;
  if (answer.isRefusal) return { kind: 'refused', reason: 'refusal' };
  if (reason !== undefined) return { kind: FINISH_KINDS.get(reason) ?? 'complete', reason };
  // The server ended its response without giving a reason, so the answer itself must show whether it is complete.
  if ((usage?.completion_tokens ?? 0) >= (maxTokens ?? Infinity))
    return { kind: 'truncated', reason: 'length' };
  const hasWholeCalls = answer.calls.every((call) => isWholeCall(call, tools));
  return hasWholeCalls ? { kind: 'complete', reason: 'no finish reason' } : undefined;
}

/** Makes one streamed request to OpenAI, or to a server that is compatible with its Chat Completions API. */
export async function completeChat(
  endpoint: Endpoint,
  body: object,
  completion: CompletionRequest,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const { name, provider } = endpoint;
  const sent = applyOptions(body, endpoint, completion.settings);
  const pendingResponse = postJson(endpoint, '/chat/completions', bearerHeader(provider), sent, hooks);
  const response = await pendingResponse.catch((error: unknown) => {
    // Azure bills a prompt that its content filter rejects.
    if (error instanceof Failure && error.code === 'model_refused') hooks.onAccepted();
    throw error;
  });
  const reader = new ChatResponseReader(endpoint, (text) => hooks.onDelta(text));
  try {
    await readChunks(endpoint, response, (chunk) => reader.push(chunk));
    reader.end();
  } catch (error) {
    // A connection that fails after `[DONE]` has delivered the whole answer.
    if (!(reader.isDone && error instanceof Failure && error.code === 'network_error')) throw error;
  } finally {
    if (!reader.wasRejected) hooks.onAccepted();
    if (reader.usage) reportChatUsage(reader.usage, hooks);
  }
  const finishReason = findFinishReason(reader, completion);
  if (!finishReason) throw incompleteStreamFailure(name);
  return buildAnswer(name, finishReason, reader.answer);
}
