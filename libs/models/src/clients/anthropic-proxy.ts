import * as z from 'zod';
import { Failure, type JsonObject, type ModelAnswer, isJsonObject, parseJson } from '#contracts';
import { type CompletionHooks, type TokenCount, reportUsage } from '../completion/completion.js';
import { incompleteStreamFailure, refusalFailure } from '../completion/finish-reason.js';
import { EventDecoder } from '../http/event-decoder.js';
import { networkFailure, streamFailure } from '../http/provider-errors.js';
import { checkAnswerSize, postJson, readChunks } from '../http/provider-request.js';
import type { Model, Provider } from '../settings/model-resolver.js';
import { applyOptions } from './request-options.js';

/**
 * The fields of an agent's request that are forwarded. Others could make the provider access the network for the agent,
 * or bill at another price.
 */
const FORWARDED_FIELDS = [
  'messages',
  'system',
  'tools',
  'tool_choice',
  'max_tokens',
  'temperature',
  'top_p',
  'top_k',
  'stop_sequences',
  'stream',
  'thinking',
  'output_config',
  'context_management',
];

const count = z.number().nullish();
const tokensSchema = z.object({
  input_tokens: count,
  output_tokens: count,
  cache_read_input_tokens: count,
  cache_creation_input_tokens: count,
  cache_creation: z.object({ ephemeral_1h_input_tokens: count }).nullish(),
});
const usageSchema = tokensSchema.extend({
  iterations: z.array(tokensSchema.extend({ type: z.string() })).nullish(),
});
type Usage = z.infer<typeof usageSchema>;
const eventSchema = z.object({
  // Some gateways send pings and errors without a type.
  type: z.string().default('ping'),
  message: z.object({ usage: usageSchema }).optional(),
  usage: usageSchema.optional(),
  delta: z.object({ text: z.string().optional(), stop_reason: z.string().nullish() }).optional(),
  error: z.unknown().optional(),
  // These two fields belong to a response that is not streamed.
  content: z.array(z.object({ text: z.string().optional() })).optional(),
  stop_reason: z.string().nullish(),
});

/** Returns the model's provider. Throws unless that is of type `anthropic`, which Claude Code needs. */
export function requireAnthropicProvider({ name, provider }: Model): Provider {
  if (provider?.type === 'anthropic') return provider;
  throw new Failure(
    'not_configured',
    `Claude Code needs a model of an Anthropic provider, which ${name} is not; set model, such as anthropic/claude-sonnet-4-5`,
  );
}

/**
 * Parses the body of an agent's request, and removes the fields and server-side tools with which the provider could
 * access the network for the agent. Throws if the request has a URL or a file as a `source`.
 */
export function sanitizeAgentRequest(text: string): JsonObject {
  const body: unknown = JSON.parse(text, (key, value) => {
    if (key === 'source' && isJsonObject(value) && (value['type'] === 'url' || value['type'] === 'file'))
      throw new Error('an agent may not have the provider fetch a file');
    return value;
  });
  const request: JsonObject = Object.fromEntries(
    Object.entries<JsonObject[string]>(Object(body)).filter(([key]) => FORWARDED_FIELDS.includes(key)),
  );
  const { tools } = request;
  if (tools !== undefined)
    request['tools'] = [tools]
      .flat()
      .filter((tool) => isJsonObject(tool) && (tool['type'] ?? 'custom') === 'custom');
  return request;
}

function countTokens(usage: Usage): TokenCount {
  // Context compaction is billed too, but Anthropic leaves it out of the top-level totals.
  const iterations = [usage, ...(usage.iterations ?? []).filter(({ type }) => type === 'compaction')];
  const sum = (part: (iteration: z.infer<typeof tokensSchema>) => number | null | undefined): number =>
    iterations.reduce((total, iteration) => total + (part(iteration) ?? 0), 0);
  const cacheRead = sum((iteration) => iteration.cache_read_input_tokens);
  const cacheWrite = sum((iteration) => iteration.cache_creation_input_tokens);
  return {
    input: sum((iteration) => iteration.input_tokens) + cacheRead + cacheWrite,
    cacheRead,
    cacheWrite,
    cacheWriteHour: sum((iteration) => iteration.cache_creation?.ephemeral_1h_input_tokens),
    output: sum((iteration) => iteration.output_tokens),
  };
}

/** One server-sent event of a streamed answer. `data` is its JSON, as the provider wrote it. */
export interface AnthropicEvent {
  type: string;
  data: string;
}

/**
 * Forwards an agent's request to Anthropic, with the real API key and the block's model. Returns the parsed answer, and
 * the raw response body. `betas` is the agent's `anthropic-beta` header. If the answer is streamed, `onEvent` gets each
 * event as it arrives, except an error, which is thrown.
 */
export async function callAnthropic(
  model: Model,
  request: JsonObject,
  betas: string | undefined,
  hooks: CompletionHooks,
  onEvent?: (event: AnthropicEvent) => void,
): Promise<{ answer: ModelAnswer; rawBody: Buffer }> {
  const { name } = model;
  const provider = requireAnthropicProvider(model);
  const usage: Usage = {};
  const chunks: Buffer[] = [];
  let text = '';
  let size = 0;
  let hasOutput = false;
  let stopReason: string | undefined;
  const handleEvent = (json: string): void => {
    const event = eventSchema.parse(parseJson(json));
    if (event.error) throw streamFailure(name, provider, json);
    // Later counts are running totals. A count that has not changed is missing, null or 0.
    const counts = Object.entries(event.message?.usage ?? event.usage ?? {});
    Object.assign(usage, Object.fromEntries(counts.filter(([, tokens]) => tokens)));
    const newText = event.delta?.text ?? event.content?.map((part) => part.text ?? '').join('') ?? '';
    text += newText;
    hasOutput ||= event.delta !== undefined;
    hooks.onDelta(newText);
    stopReason ??= event.delta?.stop_reason ?? event.stop_reason ?? undefined;
    if (request['stream']) onEvent?.({ type: event.type, data: json });
  };

  const endpoint = { ...model, provider };
  const headers = {
    'anthropic-version': '2023-06-01',
    'x-api-key': provider.key ?? 'none',
    ...(betas && { 'anthropic-beta': betas }),
  };
  // Anthropic rejects the option `cache_control` if it conflicts with the breakpoints that Claude Code has set.
  const body = { ...applyOptions({ ...request, model: model.id }, endpoint), cache_control: undefined };
  const response = await postJson(endpoint, '/messages', headers, body, hooks);
  const events = request['stream'] ? new EventDecoder(handleEvent) : undefined;
  let mayBeBilled = true;
  try {
    await readChunks(endpoint, response, (chunk) => {
      size += chunk.length;
      checkAnswerSize(name, size);
      chunks.push(chunk);
      events?.push(chunk);
    });
    if (events) events.end();
    else handleEvent(Buffer.concat(chunks).toString());
  } catch (error) {
    const failure = networkFailure(name, provider, error);
    // A request that is throttled inside the stream, before any output, is not billed.
    if (failure.details.throttled && !hasOutput) mayBeBilled = false;
    throw failure;
  } finally {
    if (mayBeBilled) hooks.onAccepted();
  }
  if (stopReason === undefined) throw incompleteStreamFailure(name);
  reportUsage(hooks, countTokens(usage));
  if (stopReason === 'refusal') throw refusalFailure(name, stopReason);
  const truncated = stopReason === 'max_tokens' || stopReason === 'model_context_window_exceeded';
  return { answer: { text, truncated }, rawBody: Buffer.concat(chunks) };
}
