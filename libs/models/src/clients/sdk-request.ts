import type { LanguageModelV3CallOptions, LanguageModelV3Message } from '@ai-sdk/provider';
import { type Completion, type Message, argumentsOf, resultText } from '../completion/completion.js';
import type { Provider } from '../settings/model-resolver.js';
import { isGeminiSchema, isStrictSchema, withProperties } from '../completion/schema-support.js';

/** Whose SDK speaks to the provider. */
export function vendorOf({ type }: Provider): 'anthropic' | 'google' | 'openai' {
  return type === 'openai-compatible' ? 'openai' : type;
}

function toMessage(message: Message, vendor: string): LanguageModelV3Message {
  const { role, content: text } = message;
  if (role === 'tool')
    return {
      role,
      content: [
        {
          type: 'tool-result',
          toolCallId: message.id,
          toolName: message.name,
          output: { type: 'text', value: resultText(text) },
        },
      ],
    };
  if (role !== 'assistant')
    return role === 'system' ? { role, content: text } : { role, content: [{ type: 'text', text }] };
  // Anthropic wants each thought back as it was, and where it was. Another provider's are of no use to it.
  const thoughtsAfter = (calls: number) =>
    (message.thoughts ?? [])
      .filter(({ calls_before, provider_data }) => calls_before === calls && provider_data[vendor])
      .map((thought) => ({
        type: 'reasoning' as const,
        text: thought.text,
        providerOptions: thought.provider_data,
      }));
  const calls = message.tool_calls.flatMap((call, index) => [
    {
      type: 'tool-call' as const,
      toolCallId: call.id,
      toolName: call.name,
      input: argumentsOf(call),
      providerOptions: call.provider_data,
    },
    ...thoughtsAfter(index + 1),
  ]);
  const words = text.trim() === '' ? [] : [{ type: 'text' as const, text }];
  return { role, content: [...thoughtsAfter(0), ...words, ...calls] };
}

/** A request as the AI SDK's providers take it. */
export function sdkRequest(
  { messages, schema, temperature, maxTokens, tools }: Completion,
  provider: Provider,
): LanguageModelV3CallOptions {
  const vendor = vendorOf(provider);
  // Gemini before version 3 refuses a response schema beside tools. The instructions hold the schema all the same.
  const shape = vendor === 'google' && tools.length > 0 ? undefined : schema;
  const isStrict = isStrictSchema(shape);
  return {
    prompt: messages.map((message) => toMessage(message, vendor)),
    tools: tools.map(({ name, description, parameters }) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
      // The Responses API would else make every parameter a required one.
      ...(vendor === 'openai' && { inputSchema: withProperties(parameters), strict: false }),
    })),
    temperature,
    maxOutputTokens: maxTokens,
    responseFormat: shape && { type: 'json', schema: vendor === 'openai' ? withProperties(shape) : shape },
    providerOptions: {
      // Nothing is kept there, so its reasoning comes sealed, and goes back with the tools' results.
      openai: { store: false, strictJsonSchema: isStrict },
      ...(shape && {
        anthropic: { structuredOutputMode: isStrict ? 'auto' : 'jsonTool' },
        google: { structuredOutputs: isGeminiSchema(shape) },
      }),
    },
  };
}
