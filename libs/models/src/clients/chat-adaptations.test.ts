import { afterAll, describe, expect, test } from 'vitest';
import { ModelServer } from '../../../../test/support/model-server.js';
import { findAdaptations } from './chat-adaptations.js';
import { completeOpenAi } from './openai-client.js';

const server = await new ModelServer().start();
afterAll(() => server.stop());

const schemaOf = (field) => ({ type: 'object', properties: { field } });
const schema = schemaOf({ type: 'string' });
const messages = [
  { role: 'system', content: 'Answer with JSON.' },
  { role: 'user', content: 'Hello' },
];
const silentHooks = { onAccepted() {}, onDelta() {}, onUsage() {} };
const formatOf = (body) => body.response_format?.type;
const roleOf = (body) => body.messages[0].role;
const unsupported = (field) => `Unsupported parameter: '${field}' is not supported with this model.`;
const DEEPSEEK = 'This response_format type is unavailable now';

let modelCount = 0;

/**
 * Sets up a model of which nothing is known yet. It rejects a request with what `findComplaint` returns, if anything.
 * The returned function calls it, and gives the text or the error's code, and the bodies that the server has got since.
 */
function createModel(
  findComplaint,
  { type = 'openai-compatible', id = 'm', reject = (call, message) => call.refuse(400, message) } = {},
) {
  const endpoint = { name: `p${++modelCount}/${id}`, id, provider: { type, baseUrl: server.url } };
  server.on('', (call) => {
    const complaint = findComplaint(call.body);
    return complaint ? reject(call, complaint) : call.answer('Yes');
  });
  return async (overrides) => {
    const hooks = { ...silentHooks, signal: new AbortController().signal };
    const callsBefore = server.calls.length;
    const outcome = await completeOpenAi(endpoint, { messages, tools: [], schema, ...overrides }, hooks).then(
      ({ text }) => text,
      ({ code }) => code,
    );
    const bodies = server.calls.slice(callsBefore).map(({ body }) => body);
    return { outcome, bodies, formats: bodies.map(formatOf) };
  };
}

const inStream = (call, message) => call.response.end(`data: ${JSON.stringify({ error: message })}\n\n`);
const withStatus = (status) => (call, message) => call.refuse(status, message);

describe('the response format', () => {
  test.each([
    ['DeepSeek', DEEPSEEK, withStatus(400)],
    [
      'an older DeepSeek',
      'response_format: response_format.type `json_schema` is unavailable now',
      withStatus(422),
    ],
    ['Groq', 'This model does not support response format `json_schema`.', withStatus(400)],
    [
      'Azure',
      'response_format value as json_schema is enabled only for api versions 2024-08-01-preview and later',
      withStatus(400),
    ],
    [
      'llama.cpp',
      'response_format type must be one of "text" or "json_object", but got: json_schema',
      withStatus(500),
    ],
    ['an error in a stream', DEEPSEEK, inStream],
  ])('steps down to json_object for %s, and stays there for every schema', async (_who, message, reject) => {
    const ask = createModel((body) => formatOf(body) === 'json_schema' && message, { reject });
    expect(await ask()).toMatchObject({ outcome: 'Yes', formats: ['json_schema', 'json_object'] });
    expect((await ask({ schema: schemaOf({ type: 'number' }) })).formats).toEqual(['json_object']);
  });

  test.each([
    'Llama-Vision-Free is not supported for JSON mode/function calling',
    'response_format` does not support streaming',
  ])('steps down to the instruction after %j', async (message) => {
    const ask = createModel((body) => body.response_format && message);
    expect(await ask()).toMatchObject({ outcome: 'Yes', formats: ['json_schema', 'json_object', undefined] });
    expect((await ask()).formats).toEqual([undefined]);
  });

  test.each([
    'invalid schema for response format: response_format/json_schema/field: minItems is not supported',
    'JSON schema conversion failed:\nUnrecognized schema: false',
    'The provided JSON schema contains features not supported by xgrammar.',
    'Bad response_format',
  ])('steps down only for the one schema after %j', async (message) => {
    const unusual = { schema: schemaOf({ type: 'array', minItems: 2 }) };
    const ask = createModel((body) => {
      if (formatOf(body) === 'json_object') return "'response_format.type' must be 'json_schema' or 'text'";
      return JSON.stringify(body).includes('minItems') && message;
    });
    expect(await ask(unusual)).toMatchObject({
      outcome: 'Yes',
      formats: ['json_schema', 'json_object', undefined],
    });
    expect((await ask(unusual)).formats).toEqual([undefined]);
    expect((await ask()).formats).toEqual(['json_schema']);
  });

  test('is kept for requests without tools if it was rejected together with tools', async () => {
    const ask = createModel(
      (body) => body.tools && body.response_format && 'json mode is not supported with tools',
      { type: 'openai' },
    );
    expect((await ask({ tools: [{ name: 'now', parameters: {} }] })).outcome).toBe('Yes');
    expect((await ask()).formats).toEqual(['json_schema']);
  });

  test('is kept if the step down has not worked', async () => {
    const ask = createModel((body) => (formatOf(body) === 'json_schema' ? DEEPSEEK : 'Model Not Exist'));
    await ask();
    expect(await ask()).toMatchObject({
      outcome: 'provider_rejected',
      formats: ['json_schema', 'json_object'],
    });
  });

  test('steps down in each of many first calls at once', async () => {
    const ask = createModel((body) => body.response_format && DEEPSEEK);
    const results = await Promise.all(Array.from({ length: 20 }, () => ask()));
    expect(results.map(({ outcome }) => outcome)).toEqual(Array(20).fill('Yes'));
  });
});

describe('a request is not sent again', () => {
  const request = { temperature: 1.5, maxTokens: 9 };

  test.each([
    "This model's maximum context length is 8192 tokens. However, your messages resulted in 9000 tokens (including 50 in the response_format schemas).",
    'The model `m` does not exist',
    'max_tokens is too large: 9. This model supports at most 4 completion tokens',
    'Unsupported value: temperature must be between 0 and 1',
    "Invalid JSON schema for function 'now'",
    'Generated JSON does not match the expected schema.',
    unsupported('logit_bias'),
  ])('after %j', async (message) => {
    const ask = createModel(() => message, { id: 'json_schema-unsupported' });
    expect(await ask(request)).toMatchObject({ outcome: 'provider_rejected', formats: ['json_schema'] });
  });

  test.each([
    ['an overload', withStatus(503)],
    [
      'an answer has begun',
      (call, message) => {
        call.stream('{');
        inStream(call, message);
      },
    ],
  ])('after %s', async (_what, reject) => {
    const ask = createModel(() => DEEPSEEK, { reject });
    expect(await ask()).toMatchObject({ outcome: 'provider_error', formats: ['json_schema'] });
  });

  test('if it has been rejected already, whatever the server says', async () => {
    const everything = `${unsupported('max_tokens max_completion_tokens temperature stream_options response_format')} role developer does not support 'system'`;
    const { outcome, bodies } = await createModel(() => everything)(request);
    expect(outcome).toBe('provider_rejected');
    expect(new Set(bodies.map((body) => JSON.stringify(body))).size).toBe(bodies.length);
  });
});

test.each([
  ['Ollama', 500, `error parsing tool call: raw='{"temperature":', err=unexpected end of JSON input`],
  ['llama.cpp', 500, 'Failed to parse input at pos 0: The temperature is unknown'],
  [
    'Groq',
    400,
    "tool call validation failed: parameters for tool now did not match schema: errors: [additionalProperties 'temperature' not allowed]",
  ],
])("the model's own words in an error of %s change no request", async (_who, status, message) => {
  const ask = createModel(() => message, { reject: withStatus(status) });
  expect((await ask({ temperature: 0 })).bodies).toHaveLength(1);
});

test.each([
  ['options', 'thinking', (provider) => ({ settings: { options: { [provider]: { thinking: true } } } })],
  ['top_p', 'top_p', () => ({ settings: { topP: 0.5 } })],
  ['tools', 'tools', () => ({ tools: [{ name: 'now', parameters: {} }] })],
])(
  "a temperature that is rejected because of one block's %s is kept for others",
  async (_what, field, keys) => {
    const ask = createModel(
      (body) => body[field] && 'temperature' in body && `temperature is not supported with ${field}`,
    );
    const request = { temperature: 0, ...keys(`p${modelCount}`) };
    expect((await ask(request)).outcome).toBe('Yes');
    expect((await ask(request)).bodies).toHaveLength(1);
    expect((await ask({ temperature: 0 })).bodies).toMatchObject([{ temperature: 0 }]);
  },
);

test('a deployment whose name hides a reasoning model is learned in one call', async () => {
  const ask = createModel((body) => {
    if (body.max_tokens) return `${unsupported('max_tokens')} Use 'max_completion_tokens' instead.`;
    if ('temperature' in body)
      return "Unsupported value: 'temperature' does not support 0 with this model. Only the default (1) value is supported.";
    if (body.stream_options) return 'Unrecognized request argument supplied: stream_options';
    return (
      roleOf(body) === 'system' &&
      "Unsupported value: 'messages[0].role' does not support 'system' with this model."
    );
  });
  expect((await ask({ maxTokens: 9, temperature: 0 })).bodies).toHaveLength(5);
  expect(await ask({ maxTokens: 7, temperature: 0.5 })).toMatchObject({
    outcome: 'Yes',
    bodies: [
      {
        max_completion_tokens: 7,
        messages: [{ role: 'developer' }, {}],
        response_format: { type: 'json_schema' },
      },
    ],
  });
});

test('the token limit follows a server that changes the name that it accepts', async () => {
  let rejected;
  const complaint = () =>
    JSON.stringify([{ loc: ['body', rejected], msg: 'Extra inputs are not permitted' }]);
  const ask = createModel((body) => body[rejected] && complaint(), { id: 'gpt-5' });
  for (const [field, accepted] of [
    ['max_completion_tokens', 'max_tokens'],
    ['max_tokens', 'max_completion_tokens'],
    ['max_completion_tokens', 'max_tokens'],
  ]) {
    rejected = field;
    expect((await ask({ maxTokens: 9 })).bodies.at(-1)[accepted]).toBe(9);
  }
});

test.each([
  [
    'a gateway',
    'o3',
    ['developer'],
    (role) => `invalid role '${role}', must be one of: system, user`,
    ['developer', 'system'],
  ],
  [
    'o1-mini',
    'o1-mini',
    ['developer', 'system'],
    (role) => `'messages[0].role' does not support '${role}' with this model.`,
    ['developer', 'system', 'user'],
  ],
  [
    'Gemma',
    'gemma',
    ['system'],
    () => 'Developer instruction is not enabled for models/gemma',
    ['system', 'user'],
  ],
])('%s gets the system prompt in a role that it accepts', async (_who, id, rejected, complain, roles) => {
  const ask = createModel((body) => rejected.includes(roleOf(body)) && complain(roleOf(body)), {
    type: 'openai',
    id,
  });
  expect((await ask()).bodies.map(roleOf)).toEqual(roles);
  const { bodies } = await ask();
  expect(bodies.map(roleOf)).toEqual(roles.slice(-1));
  expect(bodies[0].messages.map(({ content }) => content).join('\n\n')).toBe('Answer with JSON.\n\nHello');
});

test.each([
  ['top_p', unsupported('top_p')],
  ['stop', unsupported('stop')],
  ['seed', 'Unknown name "seed": Cannot find field.'],
  ['reasoning_effort', 'Model grok-4 does not support parameter reasoningEffort.'],
])('only %s is left out after %j', (field, message) => {
  const body = { temperature: 0, top_p: 1, stop: ['.'], seed: 1, reasoning_effort: 'low' };
  const adapted = findAdaptations(message).map((each) => each.apply({ api: 'chat', body }, {}).body);
  expect(adapted).toEqual([{ ...body, [field]: undefined }]);
});
