import { uuidFromName } from '#contracts';
import {
  CACHE_CONTROL,
  type CompletionRequest,
  type Message,
  parseToolArguments,
  toolResultText,
} from '../completion/completion.js';
import { toChatParameters } from '../completion/gemini-tools.js';
import { isStrictSchema, withProperties } from '../completion/schema-support.js';
import type { Endpoint } from '../http/provider-request.js';
import { openAiEffort, reasonerTakesSampling } from './reasoning.js';

/** Matches OpenAI's o-series and GPT-5 or later, also when fine-tuned, but not such models as `gpt-5-chat-latest`. */
const REASONING_MODEL = /^(ft:)?(o\d+|gpt-([5-9]|[1-9]\d)(?!-chat)(?<!35)(\.\d+)?)($|[-:])/;
const MISTRAL_MODEL = /(mis|minis|magis|codes|devs|mix|pix)tral/i;
const MISTRAL_API = /^https:\/\/\w+\.mistral\.ai\//;
const SEARCH_MODEL = /^gpt-4o(-mini)?-search-preview/;

/**
 * Returns a tool call's id in a form that the model accepts. Mistral accepts only nine letters or digits, and the id
 * may come from another model of the same alias.
 */
function toAcceptedCallId(id: string, model: string): string {
  const isAccepted = !MISTRAL_MODEL.test(model) || /^[a-z\d]{9}$/i.test(id);
  return isAccepted ? id : uuidFromName(id).replaceAll('-', '').slice(0, 9);
}

/**
 * Converts a message to the Chat Completions format. Reasoning and signatures are stored under the name of the model
 * that produced them, and are sent only to that model, because a fallback model would reject them.
 */
function toChatMessage(message: Message, modelName: string, systemRole: string): Record<string, unknown> {
  const { role, content } = message;
  if (role === 'tool')
    return { role, tool_call_id: toAcceptedCallId(message.id, modelName), content: toolResultText(content) };
  if (role !== 'assistant') return { role: role === 'system' ? systemRole : role, content };
  const { thinking, reasoning, reasoning_content, reasoning_details } =
    message.thoughts?.[0]?.provider_data[modelName] ?? {};
  const text = content.trim() === '' ? null : content;
  return {
    role,
    content: thinking
      ? [
          { type: 'thinking', thinking: [{ type: 'text', text: thinking }] },
          ...(text ? [{ type: 'text', text }] : []),
        ]
      : text,
    reasoning,
    reasoning_content,
    reasoning_details,
    tool_calls: message.tool_calls.map((call) => ({
      id: toAcceptedCallId(call.id, modelName),
      type: 'function',
      function: { name: call.name, arguments: JSON.stringify(parseToolArguments(call)) },
      extra_content: call.provider_data?.[modelName]?.['extra_content'],
    })),
  };
}

/** Sets a cache breakpoint after a message of the system, the user or a tool, in the form that OpenRouter takes. */
function withBreakpoint(message: Record<string, unknown>): object {
  return { ...message, content: [{ type: 'text', text: message['content'], cache_control: CACHE_CONTROL }] };
}

/** Builds the body of a streamed request in OpenAI's Chat Completions format. */
export function buildChatRequest(
  { name, id, provider }: Endpoint,
  { messages, schema, temperature, maxTokens, tools, settings = {}, cacheBreakpoints }: CompletionRequest,
): object {
  const isOpenAi = provider.type === 'openai' || provider.type === 'azure';
  const isReasoning = REASONING_MODEL.test(id);
  const takesSampling = isReasoning ? reasonerTakesSampling(id, settings.reasoning) : !SEARCH_MODEL.test(id);
  // Ollama and vLLM constrain every token to the response schema, which would rule out tool calls. The schema is also
  // in the prompt, so it can be left out here.
  const sendsSchema = schema && (isOpenAi || tools.length === 0);
  return {
    model: id,
    messages: messages
      .map((each) => toChatMessage(each, name, isOpenAi && isReasoning ? 'developer' : 'system'))
      .map((each, index) => (cacheBreakpoints?.messages.includes(index) ? withBreakpoint(each) : each)),
    [isReasoning ? 'max_completion_tokens' : 'max_tokens']: maxTokens,
    ...(takesSampling && { temperature, top_p: settings.topP }),
    stop: isReasoning ? undefined : settings.stop,
    [MISTRAL_API.test(provider.baseUrl) ? 'random_seed' : 'seed']: settings.seed,
    reasoning_effort: openAiEffort(id, settings.reasoning),
    ...(sendsSchema && {
      response_format: {
        type: 'json_schema',
        json_schema: {
          name: 'response',
          strict: isStrictSchema(schema),
          schema: isOpenAi ? withProperties(schema) : schema,
        },
      },
    }),
    ...(tools.length > 0 && {
      tools: tools.map((tool) => ({
        type: 'function',
        function: {
          name: tool.name,
          description: tool.description,
          parameters: toChatParameters(tool.parameters, id),
        },
        ...(cacheBreakpoints?.tools && tool === tools.at(-1) && { cache_control: CACHE_CONTROL }),
      })),
    }),
    stream: true,
    stream_options: { include_usage: true },
  };
}
