import { expect, test } from 'vitest';
import { sharedStage } from './fixtures.js';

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
