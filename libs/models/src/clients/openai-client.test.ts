import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { modelAnswerSchema } from '#contracts';
import { completeOpenAi } from './openai-client.js';

const requests = [];
let events = [];
/** The fields that this server's Responses API rejects. */
const tuningOf = ({ temperature, top_p, reasoning }) => ({
  temperature,
  top_p,
  'reasoning.effort': reasoning?.effort,
});
const server = createServer(async (request, response) => {
  requests.push({ url: request.url, body: await json(request) });
  if (request.url === '/chat/completions')
    return response
      .writeHead(400)
      .end('{"error":{"message":"Tools are not supported here; use /v1/responses."}}');
  const [field] =
    Object.entries(tuningOf(requests.at(-1).body)).find(([, value]) => value !== undefined) ?? [];
  if (field) return response.writeHead(400).end(`{"error":{"message":"Unsupported parameter: '${field}'"}}`);
  return response
    .writeHead(200, { 'content-type': 'text/event-stream' })
    .end(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''));
});
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());

const tools = [{ name: 'now', description: 'The time.', parameters: { type: 'object' } }];

async function ask(answer, earlier = [], { id = 'gpt-6-astra', ...keys } = {}) {
  events = [{ type: 'response.created', response: { id: 'r', created_at: 1, model: 'm' } }, ...answer];
  const provider = { type: 'openai', baseUrl: `http://127.0.0.1:${server.address().port}` };
  const seen = {};
  const outcome = await completeOpenAi(
    { name: `openai/${id}`, id, provider },
    { messages: [{ role: 'user', content: 'When?' }, ...earlier], tools, ...keys },
    {
      signal: new AbortController().signal,
      onAccepted: () => undefined,
      onDelta: () => undefined,
      onUsage: (tokens) => (seen.tokens = tokens),
    },
  ).then(
    (modelAnswer) => modelAnswerSchema.parse(modelAnswer),
    ({ code }) => ({ code }),
  );
  return { ...seen, ...outcome };
}

const item = (output_index, first, last = first, ...between) => [
  { type: 'response.output_item.added', output_index, item: first },
  ...between,
  { type: 'response.output_item.done', output_index, item: last },
];
const messageEvents = (type) =>
  item(0, { type: 'message', id: 'm' }, undefined, {
    type,
    item_id: 'm',
    output_index: 0,
    content_index: 0,
    delta: 'Noon',
  });
const TEXT_EVENTS = messageEvents('response.output_text.delta');
const usage = { input_tokens: 100, input_tokens_details: { cached_tokens: 40 }, output_tokens: 10 };
const DONE = { type: 'response.completed', response: { usage } };
const failed = (code) => ({
  type: 'response.failed',
  sequence_number: 9,
  response: { error: { code, message: 'No' } },
});

test('a model that needs the Responses API stays on it, and gets its encrypted reasoning back', async () => {
  const call = { type: 'function_call', id: 'f', call_id: 'c', name: 'now', arguments: '' };
  const thought = { type: 'reasoning', id: 't' };
  const { tool_calls, thoughts } = await ask([
    ...item(0, thought, { ...thought, encrypted_content: 'sealed' }),
    ...item(1, call, { ...call, arguments: '{}', status: 'completed' }),
    DONE,
  ]);
  const earlier = [
    { role: 'assistant', content: '', tool_calls, thoughts },
    { role: 'tool', id: 'c', name: 'now', content: 'noon' },
  ];
  expect(await ask([...TEXT_EVENTS, DONE], earlier)).toMatchObject({
    text: 'Noon',
    tokens: { input: 100, cacheRead: 40, output: 10 },
  });
  expect(requests.map(({ url }) => url)).toEqual(['/chat/completions', '/responses', '/responses']);
  expect(requests[2].body).toMatchObject({
    store: false,
    include: ['reasoning.encrypted_content'],
    tools: [{ name: 'now', strict: false, parameters: { properties: {} } }],
    input: [
      { role: 'user' },
      { type: 'reasoning', encrypted_content: 'sealed' },
      { type: 'function_call', call_id: 'c' },
      { type: 'function_call_output', call_id: 'c', output: 'noon' },
    ],
  });
});

test('a temperature that the Responses API rejects is left out', async () => {
  const askDeployment = () => ask([...TEXT_EVENTS, DONE], [], { id: 'production', temperature: 0 });
  expect([(await askDeployment()).text, (await askDeployment()).text]).toEqual(['Noon', 'Noon']);
  const sent = requests.filter(({ body }) => body.model === 'production');
  expect(sent.map(({ url, body }) => [url, body.temperature])).toEqual([
    ['/chat/completions', 0],
    ['/responses', 0],
    ['/responses', undefined],
    ['/responses', undefined],
  ]);
});

test.each([{ topP: 0.5 }, { reasoning: 'low' }])(
  '%j is left out if the Responses API rejects it',
  async (settings) => {
    expect((await ask([...TEXT_EVENTS, DONE], [], { id: 'staging', settings })).text).toBe('Noon');
  },
);

test.each([
  ['a stream that stops', TEXT_EVENTS, { code: 'network_error' }],
  ['a refusal', [...messageEvents('response.refusal.delta'), DONE], { code: 'model_refused' }],
  [
    'the token limit',
    [
      ...TEXT_EVENTS,
      {
        type: 'response.incomplete',
        response: { usage, incomplete_details: { reason: 'max_output_tokens' } },
      },
    ],
    { truncated: true },
  ],
  ['an error before any output', [failed('rate_limit_exceeded')], { code: 'rate_limit' }],
  ['an error in mid-answer', [...TEXT_EVENTS, failed('rate_limit_exceeded')], { code: 'rate_limit' }],
  ['a server error', [...TEXT_EVENTS, failed('server_error')], { code: 'provider_error' }],
])('in the Responses API, %s is classified correctly', async (_what, answer, expected) => {
  expect(await ask(answer)).toMatchObject(expected);
});
