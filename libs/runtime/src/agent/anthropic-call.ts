import { z } from 'zod';
import {
  Failure,
  FrameDecoder,
  type JsonObject,
  LIMITS,
  type ModelAnswer,
  formatBytes,
  isJsonObject,
  parseJson,
} from '#contracts';
import type { CompletionHooks } from '../models/completion.js';
import type { Model, Provider } from '../models/model-directory.js';
import { httpFailure, networkFailure, providerSaid } from '../models/provider-errors.js';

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
const usageSchema = z.object({
  input_tokens: count,
  output_tokens: count,
  cache_read_input_tokens: count,
  cache_creation_input_tokens: count,
});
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

/** Sends an agent's request with the real key and the block's model. Gives the answer, also as it came. */
export async function callAnthropic(
  model: Model,
  request: JsonObject,
  betas: string | undefined,
  hooks: CompletionHooks,
): Promise<{ answer: ModelAnswer; wire: Buffer }> {
  const { name } = model;
  const provider = anthropicProvider(model);
  const usage: Record<string, number> = {};
  const parts: Buffer[] = [];
  let [text, size] = ['', 0];
  let stopReason: string | undefined;
  const take = (json: string): void => {
    const event = eventSchema.parse(parseJson(json));
    if (event.error)
      throw new Failure(
        'provider_error',
        `${name} reported an error in mid-answer: ${providerSaid(provider, event.error.message)}`,
      );
    for (const [key, tokens] of Object.entries(event.message?.usage ?? event.usage ?? {}))
      if (tokens) usage[key] = tokens;
    const more = event.delta?.text ?? event.content?.map((part) => part.text ?? '').join('') ?? '';
    text += more;
    hooks.delta(more);
    stopReason ??= event.delta?.stop_reason ?? event.stop_reason ?? undefined;
  };

  try {
    const response = await fetch(`${provider.baseUrl}/messages`, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'anthropic-version': '2023-06-01',
        'x-api-key': provider.key ?? 'none',
        ...(betas && { 'anthropic-beta': betas }),
      },
      body: JSON.stringify({ ...request, model: model.id }),
      redirect: 'manual',
      signal: hooks.signal,
    });
    if (!response.ok)
      throw httpFailure(name, provider, {
        status: response.status,
        headers: Object.fromEntries(response.headers),
        message: '',
        body: await response.text(),
      });
    hooks.accepted();
    const lines = new FrameDecoder();
    for await (const bytes of response.body ?? []) {
      const chunk = Buffer.from(bytes);
      parts.push(chunk);
      size += chunk.length;
      if (size > LIMITS.outputBytes)
        throw new Failure(
          'limit_exceeded',
          `the answer of ${name} is larger than ${formatBytes(LIMITS.outputBytes)}`,
        );
      for (const line of request['stream'] ? lines.push(chunk) : [])
        if (line.startsWith('data:')) take(line.slice('data:'.length));
    }
    if (!request['stream']) take(Buffer.concat(parts).toString());
  } catch (error) {
    throw error instanceof Failure ? error : networkFailure(name, provider, error);
  }
  if (stopReason === undefined)
    throw new Failure('network_error', `the answer of ${name} broke off before its end`);
  const {
    input_tokens: fresh = 0,
    output_tokens: output = 0,
    cache_read_input_tokens: cacheRead = 0,
    cache_creation_input_tokens: cacheWrite = 0,
  } = usage;
  if (fresh + cacheRead + cacheWrite > 0)
    hooks.counted({ input: fresh + cacheRead + cacheWrite, cacheRead, cacheWrite, output });
  return { answer: { text, truncated: stopReason === 'max_tokens' }, wire: Buffer.concat(parts) };
}
