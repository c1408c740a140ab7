import type { LanguageModelV3CallOptions, LanguageModelV3Message } from '@ai-sdk/provider';
import {
  CACHE_CONTROL,
  type CompletionRequest,
  type Message,
  parseToolArguments,
  toolResultText,
} from '../completion/completion.js';
import { isGeminiSchema, isStrictSchema, withProperties } from '../completion/schema-support.js';
import type { Endpoint } from '../http/provider-request.js';
import type { Provider } from '../settings/model-resolver.js';
import { claudeThinking, claudeVersionOf, geminiThinking, openAiEffort } from './reasoning.js';

const BREAKPOINT = {
  providerOptions: {
    anthropic: { cacheControl: CACHE_CONTROL },
    bedrock: { cachePoint: { type: 'default' } },
  },
};

/** Returns the vendor whose API the provider implements. */
export function vendorOf({ type, isClaude }: Provider): 'anthropic' | 'bedrock' | 'google' | 'openai' {
  if (type === 'vertex') return isClaude ? 'anthropic' : 'google';
  return type === 'openai-compatible' || type === 'azure' ? 'openai' : type;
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

/** Leaves out the sampling that Claude rejects. Anthropic's SDK does that by itself, but Bedrock's does not. */
function claudeSampling(
  id: string,
  temperature: number | undefined,
  topP: number | undefined,
): Pick<LanguageModelV3CallOptions, 'temperature' | 'topP'> {
  if (claudeVersionOf(id) >= 4.7) return {};
  return temperature === undefined ? { topP } : { temperature };
}

/** Builds a request in the format of the AI SDK's providers. */
export function buildSdkRequest(
  { messages, schema, temperature, maxTokens, tools, settings = {}, cacheBreakpoints }: CompletionRequest,
  { id, provider }: Endpoint,
): LanguageModelV3CallOptions {
  const vendor = vendorOf(provider);
  const { reasoning, topP, stop, seed } = settings;
  const claude = vendor === 'anthropic' || provider.isClaude ? claudeThinking(id, reasoning, maxTokens) : {};
  const isThinking = claude.thinking !== undefined && claude.thinking.type !== 'disabled';
  const reasoningEffort = openAiEffort(id, reasoning);
  // Gemini before version 3 rejects a response schema together with tools. On Bedrock, the SDK enforces a schema by
  // forcing a tool call, which only Claude is sure to accept, and only if it does not think. The schema is also in the
  // prompt.
  const omitsSchema =
    vendor === 'bedrock' ? !provider.isClaude || isThinking : vendor === 'google' && tools.length > 0;
  const responseSchema = omitsSchema ? undefined : schema;
  const isStrict = isStrictSchema(responseSchema);
  return {
    prompt: messages.map((message, index) => ({
      ...toSdkMessage(message, vendor),
      ...(cacheBreakpoints?.messages.includes(index) && BREAKPOINT),
    })),
    tools: tools.map(({ name, description, parameters }, index) => ({
      type: 'function',
      name,
      description,
      inputSchema: parameters,
      // Without `strict: false`, the Responses API would make every parameter required.
      ...(vendor === 'openai' && { inputSchema: withProperties(parameters), strict: false }),
      ...(cacheBreakpoints?.tools && index === tools.length - 1 && BREAKPOINT),
    })),
    ...(vendor === 'bedrock' && provider.isClaude
      ? claudeSampling(id, temperature, topP)
      : { temperature, topP }),
    stopSequences: stop,
    seed,
    // Anthropic's SDK adds the thinking budget to the limit, but a block's `max_tokens` includes its reasoning.
    maxOutputTokens: maxTokens && maxTokens - (claude.thinking?.budgetTokens ?? 0),
    responseFormat: responseSchema && {
      type: 'json',
      schema: vendor === 'openai' ? withProperties(responseSchema) : responseSchema,
    },
    providerOptions: {
      // With `store: false`, OpenAI returns its reasoning encrypted, to be sent back with the tool results.
      openai: {
        store: false,
        strictJsonSchema: isStrict,
        // Without `forceReasoning`, the SDK drops the effort for a name that it does not know, such as a deployment's.
        ...(reasoningEffort && { reasoningEffort, forceReasoning: true }),
      },
      anthropic: { ...claude, structuredOutputMode: isStrict ? 'auto' : 'jsonTool' },
      bedrock: {
        reasoningConfig: {
          ...claude.thinking,
          maxReasoningEffort: id.includes('gpt-oss') ? reasoningEffort : claude.effort,
        },
      },
      google: {
        thinkingConfig: geminiThinking(id, reasoning, maxTokens),
        structuredOutputs: responseSchema && isGeminiSchema(responseSchema),
      },
    },
  };
}
