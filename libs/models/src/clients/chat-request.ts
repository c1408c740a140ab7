import { uuidFromName } from '#contracts';
import {
  type CompletionRequest,
  type Message,
  parseToolArguments,
  toolResultText,
} from '../completion/completion.js';
import { isStrictSchema, withProperties } from '../completion/schema-support.js';
import type { Endpoint } from '../http/provider-request.js';

/** Matches OpenAI's o-series and GPT-5 or later, also when fine-tuned, but not such models as `gpt-5-chat-latest`. */
const REASONING_MODEL = /^(ft:)?(o\d+|gpt-([5-9]|[1-9]\d)(?!-chat)(?<!35)(\.\d+)?)($|[-:])/;
const MISTRAL_MODEL = /(mis|minis|magis|codes|devs|mix|pix)tral/i;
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
function toChatMessage(message: Message, modelName: string, systemRole: string): object {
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

/** Builds the body of a streamed request in OpenAI's Chat Completions format. */
export function buildChatRequest(
  { name, id, provider }: Endpoint,
  { messages, schema, temperature, maxTokens, tools }: CompletionRequest,
): object {
  const isOpenAi = provider.type === 'openai';
  const isReasoning = REASONING_MODEL.test(id);
  // Ollama and vLLM constrain every token to the response schema, which would rule out tool calls. The schema is also
  // in the prompt, so it can be left out here.
  const sendsSchema = schema && (isOpenAi || tools.length === 0);
  return {
    model: id,
    messages: messages.map((each) =>
      toChatMessage(each, name, isOpenAi && isReasoning ? 'developer' : 'system'),
    ),
    [isReasoning ? 'max_completion_tokens' : 'max_tokens']: maxTokens,
    temperature: isReasoning || SEARCH_MODEL.test(id) ? undefined : temperature,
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
          parameters: withProperties(tool.parameters),
        },
      })),
    }),
    stream: true,
    stream_options: { include_usage: true },
  };
}
