import { afterAll, beforeEach, expect, test } from 'vitest';
import { ModelServer } from '../../../../test/support/model-server.js';
import { ModelResolver } from '../settings/model-resolver.js';
import { probeAliases } from './probe-aliases.js';

const server = await new ModelServer().start();
afterAll(() => server.stop());
beforeEach(() => void (server.calls.length = 0));

const KEY = 'sk-probe-77d1';
const providers = {
  impatient: { type: 'openai-compatible', base_url: server.url, idle_timeout: 50 },
  local: { type: 'openai-compatible', base_url: server.url, api_key_env: 'OPENAI_API_KEY' },
};
const prices = { 'local/m': { input: 1, output: 10 } };

function probe(script, { models = { default: 'local/m' }, model, timeLimitMs } = {}) {
  server.on('', script);
  const environment = { OPENAI_API_KEY: KEY, OPENAI_BASE_URL: server.url };
  const resolver = new ModelResolver(
    { model, environment },
    { current: () => ({ providers, prices, models }) },
  );
  return probeAliases(resolver, timeLimitMs);
}

/** A model that calls the tool if it can, and then answers with `text`. */
const answering =
  (text, options?) =>
  (call): void =>
    call.body.tools && call.results.length === 0
      ? call.callTools(['get_temperature', { city: 'Oslo' }])
      : call.answer(text, options);
const JSON_ANSWER = '{"celsius": 21}';
const capable = answering(JSON_ANSWER);
const check = (status, pattern) => ({ name: 'Probe', status, text: expect.stringMatching(pattern) });

test('each model of each alias is probed once, with a third call only if tools ruled out the schema', async () => {
  const models = { default: 'local/unused', fast: ['local/m', 'openai/gpt-4.1-mini'] };
  expect(await probe(capable, { models, model: 'local/m' })).toEqual([
    check(
      'ok',
      /^local\/m \(default, fast\) took [\d.]+ s for 3 calls, at \$0.00060\nworks: reached, tool call, JSON after a tool call, JSON without tools, usage, price$/,
    ),
    check('ok', /^openai\/gpt-4.1-mini \(fast\) took .* 2 calls, at \$0.00011\n/),
  ]);
  const sent = (id) =>
    server.calls
      .filter(({ body }) => body.model === id)
      .map(({ body }) => ['tools', 'response_format'].filter((key) => key in body).join());
  expect(sent('m')).toEqual(['tools', 'tools', 'response_format']);
  expect(sent('gpt-4.1-mini')).toEqual(['tools,response_format', 'tools,response_format']);
});

test.each([
  ['JSON in a fence', answering(`\`\`\`json\n${JSON_ANSWER}\n\`\`\``), 'ok', /JSON without tools, usage/],
  [
    'prose',
    answering('It is warm.'),
    'fault',
    /JSON without tools: the answer "It is warm." is not JSON; gates/,
  ],
  ['other JSON', answering('{"celsius": "21"}'), 'fault', /does not fit the schema/],
  ['no usage', answering(JSON_ANSWER, { usage: {} }), 'warning', /unknown cost[^]*\nusage: it reported no/],
  [
    'no tool call',
    (call) => call.answer(JSON_ANSWER),
    'fault',
    /works: reached, JSON without tools.*\ntool call: .* did not call the tool/,
  ],
  [
    'a call with broken arguments',
    (call) => (call.body.tools ? call.callTools(['get_temperature', { town: 1 }]) : capable(call)),
    'fault',
    /tool call: .*town.* does not fit the tool/,
  ],
  [
    'a server that rejects tools',
    (call) => (call.body.tools ? call.refuse(400, 'm does not support tools') : capable(call)),
    'fault',
    /works: reached, JSON without tools.*\ntool call: .*400: m does not support tools/,
  ],
  [
    'a server that rejects tool results',
    (call) => (call.results.length > 0 ? call.refuse(400, 'unknown role') : capable(call)),
    'fault',
    /works: reached, tool call.*\nJSON after a tool call: .*unknown role/,
  ],
  ['endless reasoning', (call) => call.answer('', { reason: 'length' }), 'fault', /the probe's 3000 tokens/],
  [
    'an unknown model',
    (call) => call.refuse(404, 'no such model'),
    'fault',
    /gave no answer\n.*no such model; check the model's name.*$/,
  ],
])('%s is reported', async (_what, script, status, pattern) => {
  expect(await probe(script)).toEqual([check(status, pattern)]);
});

test.each([
  [401, /401: no \[OPENAI_API_KEY\]; check OPENAI_API_KEY/],
  [429, /429: no .*probe again later/],
])('a %i ends the probe after one call', async (status, pattern) => {
  expect(await probe((call) => call.refuse(status, `no ${KEY}`))).toEqual([check('fault', pattern)]);
  expect(server.calls).toHaveLength(1);
});

test('a silent model is cut off by its idle_timeout', async () => {
  expect(await probe(() => undefined, { model: 'impatient/m' })).toEqual([
    check('fault', /sent nothing for 50ms/),
  ]);
});

test('a silent model is cut off at the time limit', async () => {
  expect(await probe(() => undefined, { timeLimitMs: 50 })).toEqual([check('fault', /not done within 50ms/)]);
});

test('an unknown price is a warning', async () => {
  expect(await probe(capable, { model: 'local/other' })).toEqual([
    check('warning', /price: .*add local\/other under "prices"/),
  ]);
});

test('a model that is not set up is a fault only if an alias has no other', async () => {
  const models = { some: ['anthropic/a', 'offline/echo'], none: 'google/g' };
  expect(await probe(capable, { models })).toEqual([
    check('warning', /anthropic\/a \(some\) is not set up\n.*set ANTHROPIC_API_KEY/),
    check('note', /offline\/echo \(some\) is a fake model/),
    check('fault', /google\/g \(none\) is not set up/),
  ]);
});

test('without any alias, or with a default that names none, the probe says what to set', async () => {
  expect(await probe(capable, { models: {} })).toEqual([check('fault', /set PINRUN_MODEL/)]);
  expect(await probe(capable, { models: {}, model: 'fats' })).toEqual([
    check('fault', /unknown model alias "fats"/),
  ]);
});
