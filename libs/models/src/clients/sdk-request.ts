import type { LanguageModelV3CallOptions, LanguageModelV3Message } from '@ai-sdk/provider';
import {
  type CompletionRequest,
  type Message,
  parseToolArguments,
  toolResultText,
} from '../completion/completion.js';
import { isGeminiSchema, isStrictSchema, withProperties } from '../completion/schema-support.js';
import type { Provider } from '../settings/model-resolver.js';

/** Returns the vendor whose API the provider implements. */
export function vendorOf({ type }: Provider): 'anthropic' | 'google' | 'openai' {
  return type === 'openai-compatible' ? 'openai' : type;
}

function toSdkMessage(message: Message, vendor: string): LanguageModelV3Message {
  const { role, content: text } = message;
  if (role === 'tool')
    return {
      role,
      content: [
        {
          type: 'tool-result',
          toolCallId: message.id,
          toolName: message.name,
          output: { type: 'text', value: toolResultText(text) },
        },
      ],
    };
  if (role !== 'assistant')
    return role === 'system' ? { role, content: text } : { role, content: [{ type: 'text', text }] };
  // Anthropic needs each thought back unchanged, at its original position among the tool calls. Thoughts from another
  // vendor are of no use, and are left out.
  const thoughtsAfter = (callCount: number) =>
    (message.thoughts ?? [])
      .filter(({ calls_before, provider_data }) => calls_before === callCount && provider_data[vendor])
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
      input: parseToolArguments(call),
      providerOptions: call.provider_data,
    },
    ...thoughtsAfter(index + 1),
  ]);
  const textParts = text.trim() === '' ? [] : [{ type: 'text' as const, text }];
  return { role, content: [...thoughtsAfter(0), ...textParts, ...calls] };
}

/** Builds a request in the format of the AI SDK's providers. */
export function buildSdkRequest(
  { messages, schema, temperature, maxTokens, tools }: CompletionRequest,
  provider: Provider,
): LanguageModelV3CallOptions {
  const vendor = vendorOf(provider);
  // Gemini before version 3 rejects a response schema together with tools. The schema is also in the prompt.
  const responseSchema = vendor === 'google' && tools.length > 0 ? undefined : schema;
  const isStrict = isStrictSchema(responseSchema);
  return {
    prompt: messages.map((message) => toSdkMessage(message, vendor)),
    tools: tools.map(({ name, description, parameters }) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
      // Without `strict: false`, the Responses API would make every parameter required.
      ...(vendor === 'openai' && { inputSchema: withProperties(parameters), strict: false }),
    })),
    temperature,
    maxOutputTokens: maxTokens,
    responseFormat: responseSchema && {
      type: 'json',
      schema: vendor === 'openai' ? withProperties(responseSchema) : responseSchema,
    },
    providerOptions: {
      // With `store: false`, OpenAI returns its reasoning encrypted, to be sent back with the tool results.
      openai: { store: false, strictJsonSchema: isStrict },
      ...(responseSchema && {
        anthropic: { structuredOutputMode: isStrict ? 'auto' : 'jsonTool' },
        google: { structuredOutputs: isGeminiSchema(responseSchema) },
      }),
    },
  };
}
