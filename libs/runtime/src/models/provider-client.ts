import {
  APICallError,
  type LanguageModelV3,
  type LanguageModelV3CallOptions,
  type LanguageModelV3Message,
  type LanguageModelV3StreamPart,
} from '@ai-sdk/provider';
import {
  Failure,
  type Json,
  LIMITS,
  type ModelAnswer,
  type ToolCall,
  asText,
  formatBytes,
  isJsonObject,
  messageOf,
  parseJson,
} from '#contracts';
import type { Complete, Completion, CompletionHooks } from './completion.js';
import type { Provider } from './model-directory.js';
import { httpFailure, networkFailure, providerSaid } from './provider-errors.js';
import { isStrictSchema } from './strict-schema.js';

type Finish = Extract<LanguageModelV3StreamPart, { type: 'finish' }>;

// A redirect would carry `x-api-key` to wherever it points.
const fetchWithoutRedirects: typeof fetch = (input, init) => fetch(input, { ...init, redirect: 'manual' });

/** The key and the address are always given, so that no SDK goes looking in the host's environment. */
async function load({ type, baseUrl, key }: Provider, id: string): Promise<LanguageModelV3> {
  const options = { baseURL: baseUrl, apiKey: key ?? 'none', fetch: fetchWithoutRedirects };
  switch (type) {
    case 'openai':
      return (await import('@ai-sdk/openai')).createOpenAI(options).chat(id);
    case 'anthropic':
      return (await import('@ai-sdk/anthropic')).createAnthropic(options)(id);
    case 'google':
      return (await import('@ai-sdk/google')).createGoogleGenerativeAI(options)(id);
    case 'openai-compatible': {
      const { createOpenAICompatible } = await import('@ai-sdk/openai-compatible');
      return createOpenAICompatible({
        ...options,
        apiKey: key,
        name: 'compatible',
        includeUsage: true,
        supportsStructuredOutputs: true,
      })(id);
    }
  }
}

function inputOf(call: ToolCall): Json {
  try {
    const input = parseJson(call.arguments);
    return isJsonObject(input) ? input : {};
  } catch {
    // The tool's result says that they were no JSON. Providers take only an object here.
    return {};
  }
}

function toMessage(message: Completion['messages'][number]): LanguageModelV3Message {
  const { role, content: text } = message;
  if (role === 'tool')
    return {
      role,
      content: [
        {
          type: 'tool-result',
          toolCallId: message.id,
          toolName: message.name,
          output: { type: 'text', value: text || '[no output]' },
        },
      ],
    };
  if (role !== 'assistant')
    return role === 'system' ? { role, content: text } : { role, content: [{ type: 'text', text }] };
  const calls = message.tool_calls.map((call) => ({
    type: 'tool-call' as const,
    toolCallId: call.id,
    toolName: call.name,
    input: inputOf(call),
    providerOptions: call.provider_data,
  }));
  return { role, content: text.trim() === '' ? calls : [{ type: 'text', text }, ...calls] };
}

function callOptions(
  { messages, schema, temperature, maxTokens, tools }: Completion,
  { type }: Provider,
  signal: AbortSignal,
): LanguageModelV3CallOptions {
  // Gemini before version 3 refuses a response schema beside tools. The instructions hold the schema all the same.
  const isShaped = schema && !(type === 'google' && tools.length > 0);
  const strict = isStrictSchema(schema);
  return {
    prompt: messages.map(toMessage),
    tools: tools.map(({ name, description, parameters }) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
    })),
    temperature,
    maxOutputTokens: maxTokens,
    abortSignal: signal,
    ...(isShaped && {
      responseFormat: { type: 'json', schema },
      providerOptions: {
        openai: { strictJsonSchema: strict },
        compatible: { strictJsonSchema: strict },
        anthropic: { structuredOutputMode: strict ? 'auto' : 'jsonTool' },
      },
    }),
  };
}

function count({ usage: { inputTokens, outputTokens } }: Finish, hooks: CompletionHooks): void {
  if (inputTokens.total === undefined || outputTokens.total === undefined) return;
  const [input = 0, cacheRead = 0, cacheWrite = 0, output = 0] = [
    inputTokens.total,
    inputTokens.cacheRead,
    inputTokens.cacheWrite,
    outputTokens.total,
  ].map((tokens) => Math.max(0, Math.round(tokens ?? 0)));
  // No prompt is empty, so a count of none means that the server does not count.
  if (input > 0) hooks.counted({ input, cacheRead, cacheWrite, output });
}

async function readAnswer(
  name: string,
  provider: Provider,
  stream: ReadableStream<LanguageModelV3StreamPart>,
  hooks: CompletionHooks,
): Promise<ModelAnswer> {
  let text = '';
  let finish: Finish | undefined;
  const calls: ToolCall[] = [];
  for await (const part of stream) {
    if (part.type === 'error') {
      const words = part.error instanceof Error ? part.error.message : asText(part.error);
      throw new Failure(
        'provider_error',
        `${name} reported an error in mid-answer: ${providerSaid(provider, words)}`,
      );
    }
    if (part.type === 'finish') finish = part;
    if (part.type === 'tool-call') {
      const provider_data = part.providerMetadata && JSON.parse(JSON.stringify(part.providerMetadata));
      calls.push({ id: part.toolCallId, name: part.toolName, arguments: part.input, provider_data });
    }
    if (part.type !== 'text-delta') continue;
    text += part.delta;
    if (text.length > LIMITS.outputBytes)
      throw new Failure(
        'limit_exceeded',
        `the answer of ${name} is larger than ${formatBytes(LIMITS.outputBytes)}`,
      );
    hooks.delta(part.delta);
  }
  // The SDKs make up a finish when a stream just stops. Only the provider's own word shows a whole answer.
  if (finish?.finishReason.raw === undefined)
    throw new Failure('network_error', `the answer of ${name} broke off before its end`);
  count(finish, hooks);
  const { unified, raw } = finish.finishReason;
  if (unified === 'content-filter') throw new Failure('model_refused', `${name} refused to answer (${raw})`);
  if (unified === 'error')
    throw new Failure('provider_error', `${name} could not finish its answer (${raw})`);
  return { text, truncated: unified === 'length', ...(calls.length > 0 && { tool_calls: calls }) };
}

/** One streamed request. The provider's model is used directly, below the layer where the SDK would retry. */
export function providerClient(name: string, id: string, provider: Provider): Complete {
  return async (completion, hooks) => {
    const model = await load(provider, id);
    let accepted = false;
    try {
      const { stream } = await model.doStream(callOptions(completion, provider, hooks.signal));
      accepted = true;
      hooks.accepted();
      return await readAnswer(name, provider, stream, hooks);
    } catch (error) {
      if (error instanceof Failure) throw error;
      if (!APICallError.isInstance(error)) {
        if (accepted || error instanceof TypeError) throw networkFailure(name, provider, error);
        throw new Failure(
          'provider_rejected',
          `${name} cannot be asked this: ${providerSaid(provider, messageOf(error))}`,
        );
      }
      const {
        statusCode: status = 0,
        responseHeaders: headers = {},
        message,
        responseBody: body = '',
      } = error;
      throw status >= 300
        ? httpFailure(name, provider, { status, headers, message, body })
        : networkFailure(name, provider, error);
    }
  };
}
