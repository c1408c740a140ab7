import { Failure, type ModelAnswer, parseJson } from '#contracts';
import { ChatAnswer } from './chat-answer-builder.js';
import { type ChatUsage, chunkSchema } from './chat-chunk.js';
import { chatRequest } from './chat-request.js';
import { type Completion, type CompletionHooks, reportCount } from '../completion/completion.js';
import { type Ending, answerOf, brokeOff } from '../completion/finish-reason.js';
import { EventDecoder } from '../http/event-decoder.js';
import { providerSaid, streamFailure } from '../http/provider-errors.js';
import { type Endpoint, bearer, post, readChunks } from '../http/provider-request.js';

/** Servers have many words for a good end, such as `eos`, so it is the others that are listed. */
const ENDINGS = new Map<string, Ending['kind']>([
  ['length', 'cut'],
  ['model_length', 'cut'], // Mistral
  ['content_filter', 'refused'],
  ['error', 'failed'], // OpenRouter
  ['abort', 'failed'], // vLLM
  ['repetition', 'failed'], // vLLM
  ['aborted', 'failed'], // DeepSeek
  ['insufficient_system_resource', 'failed'], // DeepSeek
]);

function count(usage: ChatUsage, hooks: CompletionHooks): void {
  const { prompt_tokens: input, completion_tokens: output, total_tokens: total } = usage;
  if (typeof input !== 'number' || typeof output !== 'number') return;
  reportCount(hooks, {
    input,
    cacheRead: usage.prompt_tokens_details?.cached_tokens ?? 0,
    cacheWrite: usage.prompt_tokens_details?.cache_write_tokens ?? 0,
    // OpenAI counts reasoning among the completion's tokens. xAI and Gemini count it only in the total.
    output: Math.max(output, (total ?? 0) - input),
  });
}

function parseChunk({ name, provider }: Endpoint, data: string): ReturnType<typeof chunkSchema.parse> {
  try {
    return chunkSchema.parse(parseJson(data));
  } catch {
    throw new Failure('provider_error', `${name} sent what cannot be read: ${providerSaid(provider, data)}`);
  }
}

/** One streamed request to OpenAI, or to a server that speaks its Chat Completions format. */
export async function completeChat(
  endpoint: Endpoint,
  completion: Completion,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  const { name, provider } = endpoint;
  const body = chatRequest(endpoint, completion);
  const response = await post(endpoint, '/chat/completions', bearer(provider), body, hooks.signal).catch(
    (error: unknown) => {
      // Azure bills a prompt that its filter turns down.
      if (error instanceof Failure && error.code === 'model_refused') hooks.accepted();
      throw error;
    },
  );
  const answer = new ChatAnswer(name);
  let reason: string | undefined;
  let usage: ChatUsage | undefined;
  let isTurnedDown = false;
  const events = new EventDecoder((data) => {
    if (data === '[DONE]') return;
    const chunk = parseChunk(endpoint, data);
    if (chunk.error || chunk.object === 'error') {
      // An error in place of the first word is a refusal of the request, which is not billed.
      isTurnedDown = answer.size === 0;
      throw streamFailure(name, provider, data);
    }
    const choice = chunk.choices?.[0];
    usage = chunk.usage ?? usage;
    reason = choice?.finish_reason || reason;
    const more = choice?.delta && answer.add(choice.delta);
    if (more) hooks.delta(more);
  });
  try {
    await readChunks(endpoint, response, (chunk) => events.push(chunk));
    events.end();
  } finally {
    if (!isTurnedDown) hooks.accepted();
  }
  // Only the provider's own word shows a whole answer.
  if (reason === undefined)
    throw /"error"\s*:/.test(events.stray) ? streamFailure(name, provider, events.stray) : brokeOff(name);
  if (usage) count(usage, hooks);
  const ending: Ending = answer.isRefusal
    ? { kind: 'refused', reason: 'refusal' }
    : { kind: ENDINGS.get(reason) ?? 'whole', reason };
  return answerOf(name, ending, answer);
}
