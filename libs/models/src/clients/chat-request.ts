import { uuidOf } from '#contracts';
import { type Completion, type Message, argumentsOf, resultText } from '../completion/completion.js';
import type { Endpoint } from '../http/provider-request.js';
import { isStrictSchema, withProperties } from '../completion/schema-support.js';

/** OpenAI's o-series, and GPT from 5 on, but for the likes of `gpt-5-chat-latest`. Also when fine-tuned. */
const REASONING_MODEL = /^(ft:)?(o\d+|gpt-([5-9]|[1-9]\d)(?!-chat)(?<!35)(\.\d+)?)($|[-:])/;
const MISTRAL_MODEL = /(mis|minis|magis|codes|devs|mix|pix)tral/i;
const SEARCH_MODEL = /^gpt-4o(-mini)?-search-preview/;

/** Mistral takes only ids of its own form, which those of an alias's earlier model do not have. */
function callId(id: string, model: string): string {
  const fits = !MISTRAL_MODEL.test(model) || /^[a-z\d]{9}$/i.test(id);
  return fits ? id : uuidOf(id).replaceAll('-', '').slice(0, 9);
}

/** What a model wants back is kept under its name, as an alias's next model would reject it. */
function toMessage(message: Message, name: string, systemRole: string): object {
  const { role, content } = message;
  if (role === 'tool') return { role, tool_call_id: callId(message.id, name), content: resultText(content) };
  if (role !== 'assistant') return { role: role === 'system' ? systemRole : role, content };
  const { thinking, reasoning, reasoning_content, reasoning_details } =
    message.thoughts?.[0]?.provider_data[name] ?? {};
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
      id: callId(call.id, name),
      type: 'function',
      function: { name: call.name, arguments: JSON.stringify(argumentsOf(call)) },
      extra_content: call.provider_data?.[name]?.['extra_content'],
    })),
  };
}

/** The body of a streamed request in OpenAI's Chat Completions format. */
export function chatRequest(
  { name, id, provider }: Endpoint,
  { messages, schema, temperature, maxTokens, tools }: Completion,
): object {
  const isOpenAi = provider.type === 'openai';
  const isReasoning = REASONING_MODEL.test(id);
  // Ollama and vLLM hold every token to a schema, so that no tool could be called. The instructions hold it too.
  const isShaped = schema && (isOpenAi || tools.length === 0);
  return {
    model: id,
    messages: messages.map((each) => toMessage(each, name, isOpenAi && isReasoning ? 'developer' : 'system')),
    [isReasoning ? 'max_completion_tokens' : 'max_tokens']: maxTokens,
    temperature: isReasoning || SEARCH_MODEL.test(id) ? undefined : temperature,
    ...(isShaped && {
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
