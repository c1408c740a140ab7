import { expect, onTestFinished, test } from 'vitest';
import { sharedStage } from './fixtures.js';
import { BillingServer } from './support/billing-server.js';

const stage = sharedStage();
const { model } = stage;
const ask = (prompt, keys = '') => `tools:
  now: { type: value, description: The time., value: noon }
blocks:
  a: { type: linear, prompt: ${prompt}, retry: { backoff: 1ms }, ${keys} }
outputs: { a: "{{ blocks.a.output }}" }`;

test("a model's reasoning passes through the worker, and goes back with the tool's result", async () => {
  model.on('think', (call, count) => {
    if (count > 1) return call.answer(call.body.messages[1].reasoning_content);
    call.send({ choices: [{ delta: { reasoning_content: 'I need the time.' } }] });
    return call.callTools(['now', {}]);
  });
  expect((await stage.run(ask('think', 'tools: [now]'))).outputs).toEqual({ a: 'I need the time.' });
});

test('an empty answer is paid for, and asked for again', async () => {
  model.on('blank', (call, count) => call.answer(count === 1 ? '' : 'Here.'));
  expect(await stage.run(ask('blank'))).toMatchObject({ outputs: { a: 'Here.' }, total_tokens: 220 });
});

test('a model that spends its tokens before any text is not asked again', async () => {
  model.on('ponder', (call) => call.answer('', { reason: 'length' }));
  expect(await stage.run(ask('ponder'))).toMatchObject({
    fail_reason: 'limit_exceeded',
    error: expect.stringContaining('raise max_tokens'),
    total_tokens: 110,
  });
});

test("a block's request settings reach the provider, and each changes the request's hash", async () => {
  stage.configure('providers: { openai: { type: openai, options: { user: server, service_tier: flex } } }');
  onTestFinished(() => stage.configure(''));
  const hashes = [];
  for (const keys of ['', 'seed: 1', 'seed: 1, options: { openai: { user: block } }']) {
    const [call] = await stage.server.events(await stage.run(ask('tuned', keys)), 'model.called');
    hashes.push(call.payload.request_hash);
  }
  expect(model.callsOf('tuned')[2].body).toMatchObject({ seed: 1, user: 'block', service_tier: 'flex' });
  expect(new Set(hashes).size).toBe(3);
  // Stored journals have this hash for a block without request settings.
  expect(hashes[0]).toBe('I3aVUpO-IzI3Sk1W1VawD5');
});

test("a tool loop reads Claude's cache, and costs what is billed at a price without cache rates", async () => {
  const anthropic = await new BillingServer().start();
  onTestFinished(() => anthropic.stop());
  anthropic.reply = (step) => [
    step < 2 ? { type: 'tool_use', id: `c${step}`, name: 'now', input: {} } : { type: 'text', text: 'Done' },
  ];
  stage.configure(`providers: { team: { type: anthropic, base_url: "${anthropic.url}" } }
prices: { team/sonnet: { input: 3, output: 15 } }`);
  onTestFinished(() => stage.configure(''));
  const run = await stage.run(ask('Long text. '.repeat(1000), 'model: team/sonnet, tools: [now]'));
  expect(anthropic.bills.map(({ read }) => read > 0)).toEqual([false, true, true]);
  expect(run.total_cost_usd).toBeCloseTo(
    anthropic.bills.reduce((sum, { usd }) => sum + usd, 0),
    5,
  );
});
