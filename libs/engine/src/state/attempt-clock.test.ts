import { expect, test } from 'vitest';
import { Failure } from '#contracts';
import { ROOT, World } from '../../../../test/support/world.js';

const attemptRef = { runId: ROOT, nodeId: 'a', attempt: 1, hash: '' };
const typesOf = (world) => world.log.map(({ event }) => event.type);

function stepUntil(world, type, count = 1) {
  while (typesOf(world).filter((each) => each === type).length < count) expect(world.step()).toBe(true);
}

/** A world whose only block has just started, with a timeout of a minute. */
async function started(keys = '') {
  const world = await World.of(`blocks:\n  a: { type: linear, prompt: hi, timeout: 1m, ${keys} }`);
  stepUntil(world, 'node.started');
  return world;
}

function observe(world, type, payload) {
  world.feed({
    type: 'attemptObserved',
    attemptRef,
    observation: { type, payload: { model: 'a/m', ...payload } },
  });
}

function hasTimedOutAfter(world, seconds) {
  world.now += seconds * 1000;
  world.feed({ type: 'tick' });
  return typesOf(world).includes('node.timed_out');
}

test.each(['turn', 'budget'])('a timeout does not count the wait for a %s', async (reason) => {
  const world = await started();
  world.now += 20_000;
  observe(world, 'model.waiting', { reason, message: '' });
  expect(hasTimedOutAfter(world, 3600)).toBe(false);
  observe(world, 'model.started', { request_hash: 'h' });
  expect([hasTimedOutAfter(world, 39), hasTimedOutAfter(world, 1)]).toEqual([false, true]);
});

test.each([
  ['a timeout counts the wait for a busy provider', '', 'throttled'],
  ['retry.deadline counts any wait', 'retry: { deadline: 1m }', 'turn'],
])('%s', async (_name, keys, reason) => {
  const world = await started(keys);
  observe(world, 'model.waiting', { reason, message: '' });
  expect([hasTimedOutAfter(world, 59), hasTimedOutAfter(world, 1)]).toEqual([false, true]);
});

test('a suspended attempt keeps its number and its time, also across a long restart', async () => {
  const world = await started('on_restart: fail');
  world.now += 10_000;
  const outcome = new Failure('rate_limit', 'busy', { suspendMs: 30_000 });
  world.feed({ type: 'attemptEnded', attemptRef, outcome });
  world.now += 3_600_000;
  world.crash();
  stepUntil(world, 'node.started', 2);
  expect(world.nodes.a).toMatchObject({ status: 'running', attempt: 1 });
  expect([hasTimedOutAfter(world, 19), hasTimedOutAfter(world, 1)]).toEqual([false, true]);
});

test.each([
  [undefined, 1],
  [true, 0],
])('a call that a crash cuts off is counted once (free: %s)', async (free, count) => {
  const world = await started();
  observe(world, 'model.started', { request_hash: 'h', free });
  world.crash();
  world.crash();
  expect(world.settle().run).toMatchObject({ status: 'completed', unpriced_calls: count });
  expect(typesOf(world).filter((type) => type === 'model.called')).toHaveLength(1);
});
