import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { expect, test } from 'vitest';
import { buildChatRequest } from './chat-request.js';
import { buildSdkRequest } from './sdk-request.js';

const schema = {
  type: 'object',
  properties: { n: { type: 'integer' } },
  required: ['n'],
  additionalProperties: false,
};
const tools = [{ name: 'find', description: 'Finds.', parameters: schema }];
const completion = {
  messages: [
    { role: 'system', content: 'Be brief.' },
    { role: 'user', content: 'Count.' },
    { role: 'assistant', content: '', tool_calls: [{ id: 'c', name: 'find', arguments: '{"n": 1' }] },
    { role: 'tool', id: 'c', name: 'find', content: '' },
  ],
  temperature: 0.5,
  maxTokens: 9,
  schema,
  tools,
};
const ourRequest = (type, id, overrides = {}) =>
  JSON.parse(
    JSON.stringify(
      buildChatRequest({ name: `p/${id}`, id, provider: { type } }, { ...completion, ...overrides }),
    ),
  );

/** Returns the body that the AI SDK would send. The SDK tracks which parameters each model accepts. */
async function sdkReferenceRequest(create, overrides = {}) {
  let sent;
  const fetch = (_url, { body }) => {
    sent = JSON.parse(body);
    return Promise.resolve(new Response(''));
  };
  // Without the options that are meant for the Responses API.
  await create({ baseURL: 'http://127.0.0.1', apiKey: 'none', fetch }).doStream({
    ...buildSdkRequest({ ...completion, ...overrides }, { id: 'm', provider: { type: 'anthropic' } }),
    providerOptions: {},
  });
  return sent;
}

test.each([
  'gpt-4.1-mini',
  'gpt-4o-search-preview',
  'o1',
  'o4-mini',
  'gpt-5',
  'gpt-5-chat-latest',
  'gpt-5.1-chat-latest',
  'gpt-6-sol',
  'gpt-oss-20b',
])('the request for %s equals that of the AI SDK', async (id) => {
  expect(ourRequest('openai', id)).toEqual(
    await sdkReferenceRequest((options) => createOpenAI(options).chat(id)),
  );
});

test('the request for a compatible server equals that of the AI SDK', async () => {
  const settings = { name: 'p', includeUsage: true, supportsStructuredOutputs: true };
  expect(ourRequest('openai-compatible', 'llama3', { tools: [] })).toEqual(
    await sdkReferenceRequest((options) => createOpenAICompatible({ ...options, ...settings })('llama3'), {
      tools: [],
    }),
  );
});

test.each([
  ['openai-compatible', 'gpt-5-mini', true],
  ['openai', 'ft:o4-mini-2025-04-16:shop::a1', true],
  ['openai-compatible', 'gpt-35-turbo', false],
])('at a provider of type %s, %s gets the parameters of a reasoning model: %s', (type, id, isReasoning) => {
  const { max_completion_tokens, max_tokens, temperature } = ourRequest(type, id);
  expect([max_completion_tokens, max_tokens, temperature]).toEqual(
    isReasoning ? [9, undefined, undefined] : [undefined, 9, 0.5],
  );
});

test("Mistral gets another model's tool call with an id that Mistral accepts", () => {
  const [, , assistantMessage, toolMessage] = ourRequest(
    'openai-compatible',
    'mistral-large-latest',
  ).messages;
  expect(assistantMessage.tool_calls[0].id).toMatch(/^[a-z\d]{9}$/);
  expect(toolMessage.tool_call_id).toBe(assistantMessage.tool_calls[0].id);
});

test('a compatible server gets no response format together with tools', () => {
  expect(ourRequest('openai-compatible', 'llama3')).not.toHaveProperty('response_format');
});

test('an object schema without properties is sent with empty ones, and not as strict', () => {
  const bare = { type: 'object' };
  const body = ourRequest('openai', 'gpt-4.1', { schema: bare, tools: [{ name: 'now', parameters: bare }] });
  expect(body.tools[0].function.parameters.properties).toEqual({});
  expect(body.response_format.json_schema).toMatchObject({ strict: false, schema: { properties: {} } });
});
