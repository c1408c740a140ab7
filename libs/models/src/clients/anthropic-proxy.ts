import * as z from 'zod';
import { Failure, type JsonObject, type ModelAnswer, isJsonObject, parseJson } from '#contracts';
import { type CompletionHooks, type TokenCount, reportCount } from '../completion/completion.js';
import { brokeOff, refused } from '../completion/finish-reason.js';
import { EventDecoder } from '../http/event-decoder.js';
import type { Model, Provider } from '../settings/model-resolver.js';
import { networkFailure, streamFailure } from '../http/provider-errors.js';
import { checkSize, post, readChunks } from '../http/provider-request.js';

/** Other fields could make the provider reach out for the agent, or bill at another price. */
const PASSED_ON = [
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
  type: z.string(),
  message: z.object({ usage: usageSchema }).optional(),
  usage: usageSchema.optional(),
  delta: z.object({ text: z.string().optional(), stop_reason: z.string().nullish() }).optional(),
  error: z.object({ message: z.string() }).optional(),
  // Those of an answer that is not streamed.
  content: z.array(z.object({ text: z.string().optional() })).optional(),
  stop_reason: z.string().nullish(),
});

export function anthropicProvider({ name, provider }: Model): Provider {
  if (provider?.type === 'anthropic') return provider;
  throw new Failure(
    'not_configured',
    `Claude Code needs a model of an Anthropic provider, which ${name} is not; set model, such as anthropic/claude-sonnet-4-5`,
  );
}

/** What an agent asks for, less all by which the provider would reach the network for it. */
export function confineRequest(text: string): JsonObject {
  const body: unknown = JSON.parse(text, (key, value) => {
    if (key === 'source' && isJsonObject(value) && (value['type'] === 'url' || value['type'] === 'file'))
      throw new Error('an agent may not have the provider fetch a file');
    return value;
  });
  const request: JsonObject = Object.fromEntries(
    Object.entries<JsonObject[string]>(Object(body)).filter(([key]) => PASSED_ON.includes(key)),
  );
  const { tools } = request;
  if (tools !== undefined)
    request['tools'] = [tools]
      .flat()
      .filter((tool) => isJsonObject(tool) && (tool['type'] ?? 'custom') === 'custom');
  return request;
}

function tokensOf(usage: Usage): TokenCount {
  // Compacting the context is billed too, but left out of the totals.
  const passes = [usage, ...(usage.iterations ?? []).filter(({ type }) => type === 'compaction')];
  const sum = (part: (pass: z.infer<typeof tokensSchema>) => number | null | undefined): number =>
    passes.reduce((total, pass) => total + (part(pass) ?? 0), 0);
  const cacheRead = sum((pass) => pass.cache_read_input_tokens);
  const cacheWrite = sum((pass) => pass.cache_creation_input_tokens);
  return {
    input: sum((pass) => pass.input_tokens) + cacheRead + cacheWrite,
    cacheRead,
    cacheWrite,
    cacheWriteHour: sum((pass) => pass.cache_creation?.ephemeral_1h_input_tokens),
    output: sum((pass) => pass.output_tokens),
  };
}

/** Sends an agent's request with the real key and the block's model. Gives the answer, also as it came. */
export async function callAnthropic(
  model: Model,
  request: JsonObject,
  betas: string | undefined,
  hooks: CompletionHooks,
): Promise<{ answer: ModelAnswer; wire: Buffer }> {
  const { name } = model;
  const provider = anthropicProvider(model);
  const usage: Usage = {};
  const parts: Buffer[] = [];
  let [text, size] = ['', 0];
  let stopReason: string | undefined;
  const take = (json: string): void => {
    const event = eventSchema.parse(parseJson(json));
    if (event.error) throw streamFailure(name, provider, json);
    // Later counts are running totals, and leave out or blank what has not changed.
    const counts = Object.entries(event.message?.usage ?? event.usage ?? {});
    Object.assign(usage, Object.fromEntries(counts.filter(([, tokens]) => tokens)));
    const more = event.delta?.text ?? event.content?.map((part) => part.text ?? '').join('') ?? '';
    text += more;
    hooks.delta(more);
    stopReason ??= event.delta?.stop_reason ?? event.stop_reason ?? undefined;
  };

  const endpoint = { ...model, provider };
  const headers = {
    'anthropic-version': '2023-06-01',
    'x-api-key': provider.key ?? 'none',
    ...(betas && { 'anthropic-beta': betas }),
  };
  const response = await post(endpoint, '/messages', headers, { ...request, model: model.id }, hooks.signal);
  hooks.accepted();
  const events = request['stream'] ? new EventDecoder(take) : undefined;
  await readChunks(endpoint, response, (chunk) => {
    checkSize(name, (size += chunk.length));
    parts.push(chunk);
    events?.push(chunk);
  });
  const wire = Buffer.concat(parts);
  try {
    if (events) events.end();
    else take(wire.toString());
  } catch (error) {
    throw error instanceof Failure ? error : networkFailure(name, provider, error);
  }
  if (stopReason === undefined) throw brokeOff(name);
  reportCount(hooks, tokensOf(usage));
  if (stopReason === 'refusal') throw refused(name, stopReason);
  const truncated = stopReason === 'max_tokens' || stopReason === 'model_context_window_exceeded';
  return { answer: { text, truncated }, wire };
}
