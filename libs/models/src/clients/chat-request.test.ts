import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { expect, test } from 'vitest';
import { chatRequest } from './chat-request.js';
import { sdkRequest } from './sdk-request.js';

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
const ours = (type, id, more = {}) =>
  JSON.parse(
    JSON.stringify(chatRequest({ name: `p/${id}`, id, provider: { type } }, { ...completion, ...more })),
  );

/** The body that the AI SDK would send, which follows what each model takes. */
async function reference(create, more = {}) {
  let sent;
  const fetch = (_url, { body }) => ((sent = JSON.parse(body)), Promise.resolve(new Response('')));
  // Without the options that are meant for the Responses API.
  await create({ baseURL: 'http://127.0.0.1', apiKey: 'none', fetch }).doStream({
    ...sdkRequest({ ...completion, ...more }, { type: 'anthropic' }),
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
])('%s is asked as the AI SDK asks it', async (id) => {
  expect(ours('openai', id)).toEqual(await reference((options) => createOpenAI(options).chat(id)));
});

test('a compatible server is asked as the AI SDK asks it', async () => {
  const settings = { name: 'p', includeUsage: true, supportsStructuredOutputs: true };
  expect(ours('openai-compatible', 'llama3', { tools: [] })).toEqual(
    await reference((options) => createOpenAICompatible({ ...options, ...settings })('llama3'), {
      tools: [],
    }),
  );
});

test.each([
  ['openai-compatible', 'gpt-5-mini', true],
  ['openai', 'ft:o4-mini-2025-04-16:shop::a1', true],
  ['openai-compatible', 'gpt-35-turbo', false],
])('at a provider of type %s, %s gets the parameters of a reasoning model: %s', (type, id, isReasoning) => {
  const { max_completion_tokens, max_tokens, temperature } = ours(type, id);
  expect([max_completion_tokens, max_tokens, temperature]).toEqual(
    isReasoning ? [9, undefined, undefined] : [undefined, 9, 0.5],
  );
});

test("Mistral gets another model's tool call under an id of its own form", () => {
  const [, , asked, answered] = ours('openai-compatible', 'mistral-large-latest').messages;
  expect(asked.tool_calls[0].id).toMatch(/^[a-z\d]{9}$/);
  expect(answered.tool_call_id).toBe(asked.tool_calls[0].id);
});

test('a compatible server gets no response format beside tools', () => {
  expect(ours('openai-compatible', 'llama3')).not.toHaveProperty('response_format');
});

test('an object that names no properties is sent with none, and not as strict', () => {
  const bare = { type: 'object' };
  const body = ours('openai', 'gpt-4.1', { schema: bare, tools: [{ name: 'now', parameters: bare }] });
  expect(body.tools[0].function.parameters.properties).toEqual({});
  expect(body.response_format.json_schema).toMatchObject({ strict: false, schema: { properties: {} } });
});
