import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { modelAnswerSchema } from '#contracts';
import { callAnthropic } from './anthropic-proxy.js';
import { completeWithSdk } from './sdk-client.js';

let serve;
const server = createServer((request, response) => void json(request).then((body) => serve(body, response)));
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());
// Node's `fetch` must not be used, because it gives up after 300 s of silence.
vi.stubGlobal('fetch', () => Promise.reject(new Error("Node's fetch was used")));
afterAll(() => vi.unstubAllGlobals());

/**
 * Runs `call` against a server that sends `events`. Returns the answer or the failure, the tokens and the request body.
 */
async function exchange(type, id, events, call, { status = 200, isLeftOpen = false } = {}) {
  const seen = {};
  serve = (body, response) => {
    Object.assign(seen, { body, closed: once(response, 'close') });
    if (status !== 200) return response.writeHead(status).end(JSON.stringify(events));
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''));
    return isLeftOpen || response.end();
  };
  const provider = { type, baseUrl: `http://127.0.0.1:${server.address().port}` };
  const outcome = await call(
    { name: `${type}/${id}`, id, provider },
    {
      signal: new AbortController().signal,
      onAccepted: () => undefined,
      onDelta: () => undefined,
      onUsage: (tokens) => (seen.tokens = tokens),
    },
  ).then(
    (answer) => modelAnswerSchema.parse(answer),
    ({ code, details }) => ({ code, details }),
  );
  return { ...seen, ...outcome };
}

const HELLO = { role: 'user', content: 'Hello' };
const completeWith = (more) => (endpoint, hooks) =>
  completeWithSdk(endpoint, { messages: [HELLO], tools: [], ...more }, hooks);
const withToolResults = ({ text, tool_calls, thoughts }) => ({
  messages: [
    HELLO,
    { role: 'assistant', content: text, tool_calls, thoughts },
    ...tool_calls.map(({ id, name }) => ({ role: 'tool', id, name, content: 'Found' })),
  ],
});

const START = {
  type: 'message_start',
  message: {
    usage: {
      input_tokens: 10,
      cache_read_input_tokens: 20,
      cache_creation_input_tokens: 30,
      cache_creation: { ephemeral_1h_input_tokens: 25 },
    },
  },
};
const TEXT_BLOCK = [
  { type: 'text', text: '' },
  { type: 'text_delta', text: 'So' },
];
const toolUse = (id) => [{ type: 'tool_use', id, name: 'find', input: {} }];
const message = (blocks, stop_reason, usage = {}) => [
  START,
  ...blocks.flatMap(([content_block, ...deltas], index) => [
    { type: 'content_block_start', index, content_block },
    ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
    { type: 'content_block_stop', index },
  ]),
  { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: 5, ...usage } },
  { type: 'message_stop' },
];
const errorEvent = (type) => ({ type: 'error', error: { type, message: 'No' } });

const claude = (events, more, options) =>
  exchange('anthropic', 'claude-sonnet-4-5', events, completeWith(more), options);
const relay = async (model, hooks) => (await callAnthropic(model, { stream: true }, undefined, hooks)).answer;
const agent = (events, _more, options) => exchange('anthropic', 'claude-sonnet-4-5', events, relay, options);

describe.each([
  ['a block', claude],
  ['an agent', agent],
])('Anthropic, for %s', (_whom, ask) => {
  const tokens = { input: 60, cacheRead: 20, cacheWrite: 30, cacheWriteHour: 25, output: 5 };

  test.each([
    ['a complete answer', message([TEXT_BLOCK], 'end_turn'), { text: 'So', truncated: false, tokens }],
    ['a full context', message([TEXT_BLOCK], 'model_context_window_exceeded'), { truncated: true }],
    ['a refusal', message([TEXT_BLOCK], 'refusal'), { code: 'model_refused', tokens }],
    ['an overload as the first event', [errorEvent('overloaded_error')], { code: 'provider_error' }],
    [
      'a bad request as the first event',
      [errorEvent('invalid_request_error')],
      { code: 'provider_rejected' },
    ],
    ['a rate limit in mid-stream', [START, errorEvent('rate_limit_error')], { code: 'rate_limit' }],
    ['a stream that stops', [START], { code: 'network_error' }],
  ])('%s', async (_what, events, expected) => {
    expect(await ask(events)).toMatchObject(expected);
  });

  test('a 529 is a transient error', async () => {
    expect((await ask(errorEvent('overloaded_error'), {}, { status: 529 })).code).toBe('provider_error');
  });

  test('the connection is closed after an error in the stream', async () => {
    const { code, closed } = await ask([START, errorEvent('api_error')], {}, { isLeftOpen: true });
    await closed;
    expect(code).toBe('provider_error');
  });
});

test("an agent's compaction and one-hour cache writes are counted", async () => {
  const iterations = [
    { type: 'compaction', input_tokens: 1000, output_tokens: 100 },
    { type: 'message', input_tokens: 10, output_tokens: 5 },
  ];
  expect((await agent(message([TEXT_BLOCK], 'end_turn', { iterations }))).tokens).toMatchObject({
    input: 1060,
    output: 105,
    cacheWriteHour: 25,
  });
});

test("Anthropic's tool call that is cut off is not mistaken for one without arguments", async () => {
  expect((await claude(message([toolUse('a')], 'max_tokens'))).code).toBe('limit_exceeded');
});

test("Anthropic's thinking is sent back unchanged, in its original position", async () => {
  const thinking = [
    { type: 'thinking', thinking: '' },
    { type: 'thinking_delta', thinking: 'Hm' },
    { type: 'signature_delta', signature: 'sig' },
  ];
  const redacted = { type: 'redacted_thinking', data: 'sealed' };
  const first = await claude(
    message([thinking, TEXT_BLOCK, toolUse('a'), [redacted], toolUse('b')], 'tool_use'),
  );
  expect((await claude([], withToolResults(first))).body.messages[1].content).toEqual([
    { type: 'thinking', thinking: 'Hm', signature: 'sig' },
    { type: 'text', text: 'So' },
    ...toolUse('a'),
    redacted,
    ...toolUse('b'),
  ]);
});

describe('Google', () => {
  const gemini = (events, more, options) =>
    exchange('google', 'gemini-3-pro-preview', events, completeWith(more), options);
  const usageMetadata = {
    promptTokenCount: 100,
    cachedContentTokenCount: 40,
    candidatesTokenCount: 5,
    thoughtsTokenCount: 20,
  };
  const candidate = (parts, finishReason) => [
    { candidates: [{ content: { parts }, finishReason }], usageMetadata },
  ];

  test.each([
    [
      'thoughts count as output',
      candidate([{ text: 'So' }], 'STOP'),
      { tokens: { input: 100, cacheRead: 40, output: 25 } },
    ],
    [
      'a blocked prompt is a refusal',
      [{ promptFeedback: { blockReason: 'OTHER' } }],
      { code: 'model_refused' },
    ],
    [
      'thoughts that use every token fail',
      candidate([], 'MAX_TOKENS'),
      { code: 'limit_exceeded', tokens: { output: 25 } },
    ],
    ['an empty answer fails', candidate([{ text: '' }], 'STOP'), { code: 'provider_error' }],
    [
      'an answer stopped for another reason fails',
      candidate([{ text: 'So' }], 'OTHER'),
      { code: 'provider_error' },
    ],
  ])('%s', async (_what, events, expected) => {
    expect(await gemini(events)).toMatchObject(expected);
  });

  test('RetryInfo is read from a response and from a stream', async () => {
    const body = {
      error: { code: 429, message: 'No', status: 'RESOURCE_EXHAUSTED', details: [{ retryDelay: '7s' }] },
    };
    const expected = { code: 'rate_limit', details: { retryAfterMs: 7000 } };
    expect(await gemini(body, {}, { status: 429 })).toMatchObject(expected);
    expect(await gemini([body])).toMatchObject(expected);
  });

  test('a thought signature is sent back with its call', async () => {
    const part = { functionCall: { name: 'find', args: { n: 1 } }, thoughtSignature: 'sig' };
    const first = await gemini(candidate([part], 'STOP'));
    expect((await gemini([], withToolResults(first))).body.contents[1].parts).toMatchObject([part]);
  });

  test.each([
    [{ type: ['string', 'null'] }, true],
    [{ type: 'object' }, false],
    [{ type: 'array' }, false],
    [{ $ref: '#' }, false],
    [{ type: 'integer', enum: [1, 2] }, true],
    [{ type: 'string', enum: ['a', 1] }, false],
    [{ type: 'string', allOf: [{ $ref: '#' }] }, false],
    [true, false],
  ])('a field %j is enforced: %s', async (field, isEnforced) => {
    const { generationConfig } = (await gemini([], { schema: { type: 'object', properties: { field } } }))
      .body;
    expect(generationConfig.responseMimeType).toBe('application/json');
    expect('responseSchema' in generationConfig).toBe(isEnforced);
  });
});
