import { afterAll, describe, expect, test } from 'vitest';
import { modelAnswerSchema } from '#contracts';
import { ModelServer } from '../../../../test/support/model-server.js';
import { completeOpenAi } from './openai-client.js';

const server = await new ModelServer().start();
afterAll(() => server.stop());

const tools = [
  { name: 'erase', parameters: { type: 'object', properties: { path: { type: 'string' } } } },
  { name: 'now', parameters: { type: 'object' } },
];

/** Has the server send this body, or run this script. Returns the answer or the failure, and what the hooks got. */
async function read(body, maxTokens) {
  server.on('', typeof body === 'string' ? (call) => call.response.end(body) : body);
  const seen = { isBilled: false, streamed: '', tokens: undefined };
  const outcome = await completeOpenAi(
    { name: 'p/m', id: 'm', provider: { type: 'openai-compatible', baseUrl: server.url } },
    { messages: [{ role: 'user', content: 'Hello' }], tools, maxTokens },
    {
      signal: new AbortController().signal,
      onAccepted: () => (seen.isBilled = true),
      onDelta: (text) => (seen.streamed += text),
      onUsage: ({ input, output }) => (seen.tokens = [input, output]),
    },
  ).then(
    (answer) => modelAnswerSchema.parse(answer),
    ({ code, message }) => ({ code, message }),
  );
  return { ...seen, ...outcome, calls: outcome.tool_calls?.map((call) => call.name + call.arguments) };
}

const usage = { prompt_tokens: 100, completion_tokens: 10 };
const event = (chunk) => `data: ${JSON.stringify(chunk)}\n\n`;
const choice = (fields) => event({ choices: [fields] });
const say = (content) => choice({ delta: { content } });
const piece = (args, name, id) =>
  choice({ delta: { tool_calls: [{ index: 0, id, function: { name, arguments: args } }] } });
const USAGE = event({ choices: [], usage });
const STOP = choice({ delta: {}, finish_reason: 'stop' });
const DONE = 'data: [DONE]\n\n';
const WHOLE_BODY = JSON.stringify({ choices: [{ message: { content: 'Yes' } }], usage }, null, 2);
const reset = (body) => (call) => call.response.write(body, () => call.response.socket.end());

test.each([
  ['no finish reason', say('Yes') + USAGE + DONE],
  ['empty finish reasons', choice({ delta: { content: 'Yes' }, finish_reason: '' }) + USAGE + DONE],
  ['no [DONE]', say('Yes') + STOP + USAGE],
  ['a connection that is cut after [DONE]', reset(say('Yes') + USAGE + DONE)],
  ['one JSON body', `\n\n${WHOLE_BODY}`],
  ['a message in place of a delta', choice({ delta: {}, message: { content: 'Yes' } }) + USAGE + DONE],
  [
    'a message that repeats the deltas',
    say('Y') + say('es') + choice({ message: { content: 'Yes' } }) + USAGE + DONE,
  ],
  ["Moonshot's usage in the choice", say('Yes') + choice({ finish_reason: 'stop', usage })],
  ["Groq's usage in x_groq", say('Yes') + STOP + event({ x_groq: { usage } })],
  ['empty usage after the real one', say('Yes') + USAGE + event({ usage: { prompt_tokens: 0 } }) + DONE],
  ['pings', `event: ping\ndata: 12:00\n\n${say('Yes')}${USAGE}${DONE}`],
])('an answer with %s is complete, and its usage counts', async (_what, body) => {
  expect(await read(body)).toMatchObject({
    text: 'Yes',
    streamed: 'Yes',
    truncated: false,
    tokens: [100, 10],
  });
});

test('a JSON body may be longer than one chunk', async () => {
  const content = 'é'.repeat(200_000);
  expect((await read(JSON.stringify({ choices: [{ message: { content } }] }))).text).toBe(content);
});

describe('an answer that fails', () => {
  const TOO_LONG = '{"code":400,"message":"the request exceeds the available context size"}';

  test.each([
    ['just ends', say('Ye') + USAGE, 'network_error'],
    ['is cut', reset(say('Ye') + USAGE), 'network_error'],
    ['is empty', USAGE + DONE, 'provider_error'],
    ['has only reasoning', choice({ delta: { reasoning_content: '{}' } }) + USAGE + DONE, 'provider_error'],
    ['ends in an error', say('Ye') + event({ error: { message: 'No' }, usage }) + DONE, 'provider_error'],
    [
      'ends in an error event',
      `${say('Ye')}${USAGE}event: error\ndata: {"message":"No"}\n\n${DONE}`,
      'provider_error',
    ],
    [
      "ends in llama.cpp's error field",
      `${say('Ye')}${USAGE}error: ${TOO_LONG}\n\n${DONE}`,
      'provider_rejected',
    ],
    [
      'is stopped early by Groq',
      say('Ye') + event({ x_groq: { usage, error: 'over_capacity' } }) + DONE,
      'provider_error',
    ],
  ])('because it %s keeps its usage', async (_why, body, code) => {
    expect(await read(body)).toMatchObject({ code, isBilled: true, tokens: [100, 10] });
  });

  test.each([
    `error: ${TOO_LONG}\n\n${DONE}`,
    `: wait\n\n{"error":${TOO_LONG}}`,
    `{"error":${TOO_LONG}}`,
    TOO_LONG,
  ])('with %j before any output gives the reason, and is not billed', async (body) => {
    expect(await read(body)).toMatchObject({
      code: 'provider_rejected',
      message: expect.stringContaining('context size'),
      isBilled: false,
    });
  });

  test('because its JSON body breaks off may be billed', async () => {
    expect(await read(WHOLE_BODY.slice(0, -5))).toMatchObject({ code: 'network_error', isBilled: true });
  });
});

test('a web page is named as such, and is not billed', async () => {
  expect(await read('<!DOCTYPE html>\n<title>Sign in</title>')).toMatchObject({
    code: 'provider_rejected',
    message: expect.stringContaining('answered with a web page'),
    isBilled: false,
  });
});

describe('without a finish reason', () => {
  test.each([
    ['usage', DONE],
    ['[DONE]', USAGE],
  ])('text that also lacks %s has broken off', async (_what, end) => {
    expect(await read(say('Ye') + end)).toMatchObject({ code: 'network_error' });
  });

  test.each([
    ['text that used every token is truncated', say('Ye'), 10, { text: 'Ye', truncated: true }],
    ['a call that used every token fails', piece('{}', 'now'), 10, { code: 'limit_exceeded' }],
    ['a whole call is run', piece('{"path":"a"}', 'erase'), 11, { calls: ['erase{"path":"a"}'] }],
    ['a tool without parameters needs no arguments', piece('', 'now'), 11, { calls: ['now'] }],
    ['a call with half its arguments fails', piece('{"path":"a', 'erase'), 11, { code: 'network_error' }],
    ['a call whose arguments never began fails', piece('', 'erase'), 11, { code: 'network_error' }],
  ])('%s', async (_what, body, maxTokens, expected) => {
    expect(await read(body + USAGE + DONE, maxTokens)).toMatchObject({ ...expected, tokens: [100, 10] });
  });
});

describe('a tool call', () => {
  const ARGS = '{"path":"a"}';
  const START = piece('', 'erase', 'c');

  test.each([
    ['its arguments as an object', piece({ path: 'a' }, 'erase', 'c')],
    ['its arguments encoded twice', piece(JSON.stringify(ARGS), 'erase', 'c')],
    ['null before its arguments', piece(null, 'erase', 'c') + piece(ARGS)],
    ['an empty object before its arguments', piece('{}', 'erase', 'c') + piece('{"path"') + piece(':"a"}')],
    ['an empty object, and then its name again', piece({}, 'erase', 'c') + piece(ARGS, 'erase', 'c')],
    ['its arguments sent twice', START + piece('{"path": ') + piece('"a"}') + piece(ARGS)],
    ['its arguments sent in part, and then whole', START + piece('{"path": "a"') + piece(ARGS)],
    ['all of it sent twice', piece(ARGS, 'erase', 'c') + piece(ARGS, 'erase', 'c')],
    ['a number as its id', piece(ARGS, 'erase', 7)],
    ['a new id in every delta', START + piece('{"path"', 'erase', 'd') + piece(':"a"}', 'erase', 'e')],
    ['its name in pieces', piece('', 'er', 'c') + piece('', 'ase') + piece(ARGS)],
    [
      'an empty call after it',
      piece(ARGS, 'erase', 'c') + choice({ delta: { tool_calls: [{ index: 1, id: '' }] } }),
    ],
  ])('with %s is read as one call', async (_what, body) => {
    expect((await read(body + STOP)).calls).toEqual([`erase${ARGS}`]);
  });

  test('with "null" as its arguments has none', async () => {
    expect((await read(piece('null', 'now', 'c') + STOP)).calls).toEqual(['now{}']);
  });

  test.each([
    ['two different objects', [ARGS, '{"path":"b"}']],
    ['an object that is not closed', ['{"filter":', ARGS]],
    ['a string', ['"a"']],
  ])('with %s as its arguments is not repaired', async (_what, pieces) => {
    const { calls } = await read(START + pieces.map((each) => piece(each)).join('') + STOP);
    expect(calls).toEqual([`erase${pieces.join('')}`]);
  });

  test('is kept apart from an equal one with another id', async () => {
    expect((await read(piece(ARGS, 'erase', 1) + piece(ARGS, 'erase', 2) + STOP)).tool_calls).toMatchObject([
      { id: '1', arguments: ARGS },
      { id: '2', arguments: ARGS },
    ]);
  });

  test('in a JSON body is kept apart from the next', async () => {
    const tool_calls = [{ function: { name: 'now' } }, { function: { name: 'now' } }];
    expect((await read(JSON.stringify({ choices: [{ message: { tool_calls } }] }))).calls).toEqual([
      'now',
      'now',
    ]);
  });

  test('that is written as text stays text', async () => {
    const text = `<tool_call>{"name":"erase","arguments":${ARGS}}</tool_call>`;
    expect(await read(say(text) + choice({ finish_reason: 'tool_calls' }))).toMatchObject({
      text,
      calls: undefined,
    });
  });
});
