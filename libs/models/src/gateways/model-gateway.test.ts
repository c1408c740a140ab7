import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Failure } from '#contracts';
import {
  MINUTE,
  OK,
  SECOND,
  after,
  finish,
  loop,
  refuse,
  setUp,
  staySilent,
} from '../../../../test/gateway-fixtures.js';
import { RATE_LIMITS } from '../../../../test/support/rate-limits.js';
import { seededRandom } from '../../../../test/support/random.js';

// Minutes pass in these tests, so the clock is a fake one, and so are the providers.
beforeEach(() => {
  vi.useFakeTimers({ now: 0, toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] });
  vi.spyOn(Math, 'random').mockImplementation(seededRandom(7));
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('a provider that throttles', () => {
  test.each([
    ['a token bucket', undefined],
    ['a fixed window', SECOND],
    ['a sliding window', SECOND],
  ])('500 calls against %s of 20 a second are quick, and few are refused', async (counting, retryAfterMs) => {
    const accepts = RATE_LIMITS[counting](20);
    const { call, requests } = setUp(() => (accepts(Date.now()) ? after(100, OK) : refuse(retryAfterMs)));
    const { failures, endedAt } = await finish(loop(call, 500));
    expect(failures).toEqual([]);
    expect(endedAt).toBeLessThan(1.3 * 24 * SECOND);
    expect(1 - 500 / requests.length).toBeLessThan(0.15);
  });

  test('an outage is probed by few requests, and full speed comes back after it', async () => {
    const isDown = () => Date.now() < MINUTE;
    const { call, requests, suspensions } = setUp(() =>
      isDown() ? refuse(undefined, 'provider_error') : after(100, OK),
    );
    const { failures, endedAt } = await finish(loop(call, 500));
    expect(failures).toEqual([]);
    expect(requests.filter(({ at }) => at > 0 && at < MINUTE).length).toBeLessThan(25);
    expect(endedAt).toBeLessThan(MINUTE + 40 * SECOND);
    expect(Math.max(...suspensions)).toBeGreaterThan(10 * SECOND);
    const again = await finish(loop(call, 50));
    expect(requests.slice(-50).every(({ at }) => at === again.endedAt - 100)).toBe(true);
  });

  test('Retry-After holds back the other callers too', async () => {
    const { call, requests } = setUp(() => (Date.now() === 0 ? refuse(2 * SECOND) : after(10, OK)));
    await finish(Promise.all([call(), after(100).then(() => call())]));
    expect(Math.min(...requests.slice(1).map(({ at }) => at))).toBeGreaterThanOrEqual(2 * SECOND);
  });

  test('every call gives up after about five minutes', async () => {
    const { call } = setUp(() => refuse(undefined, 'provider_error'));
    const { failures } = await finish(loop(call, 50));
    expect(failures.map(({ outcome }) => outcome.code)).toEqual(Array(50).fill('provider_error'));
    for (const { at } of failures) expect(at / MINUTE).toSatisfy((minutes) => minutes > 4.4 && minutes < 5.4);
  });

  test.each([
    ['the block has its own retry', undefined, { waitsOutThrottling: false }],
    ['Retry-After is beyond five minutes', 6 * MINUTE, {}],
    ["Retry-After is beyond the block's timeout", 20 * SECOND, { timesOutAt: 10 * SECOND }],
  ])('a call does not wait if %s', async (_why, retryAfterMs, policy) => {
    const { call, waits } = setUp(() => refuse(retryAfterMs));
    const { outcome, at } = await finish(call('a/m', policy));
    expect([outcome.code, outcome.details.retryAfterMs, at, waits]).toEqual([
      'rate_limit',
      retryAfterMs,
      5,
      [],
    ]);
  });

  test.each(['not_configured', 'provider_rejected', 'network_error'])(
    '%s is not waited out',
    async (code) => {
      const { call, requests } = setUp(() => Promise.reject(new Failure(code, 'no')));
      expect((await finish(call())).outcome.code).toBe(code);
      expect(requests).toHaveLength(1);
    },
  );

  test('a call that cannot wait is still sent while the others pause', async () => {
    let count = 0;
    const { call } = setUp(() => (++count <= 2 ? refuse(8 * SECOND) : after(10, OK)));
    const impatient = after(9 * SECOND).then(() => call('a/m', { waitsOutThrottling: false }));
    expect((await finish(Promise.all([call(), impatient])))[1]).toEqual({ outcome: OK, at: 9 * SECOND + 10 });
  });

  test('an overload in mid-answer may be billed, so it is not waited out', async () => {
    const { call, requests } = setUp(
      (_model, hooks) => (hooks.onAccepted(), refuse(undefined, 'provider_error')),
    );
    expect([(await finish(call())).outcome.code, requests.length]).toEqual(['provider_error', 1]);
  });

  test('a stop suspends a call that waits, without another request', async () => {
    const { call, requests } = setUp(() => refuse(3 * SECOND));
    const stop = new AbortController();
    setTimeout(() => stop.abort(), SECOND);
    const { outcome, at } = await finish(call('a/m', { stopping: stop.signal }));
    expect([outcome.details.suspendMs, at, requests.length]).toEqual([0, SECOND, 1]);
  });
});

describe('an alias', () => {
  test('falls back at once, and skips a model while it is paused', async () => {
    const { call, requests, waits } = setUp((model) => (model === 'a/m' ? refuse(MINUTE) : after(10, OK)));
    const { at } = await finish(call('both').then(() => call('both')));
    expect([requests.map(({ model }) => model), at, waits]).toEqual([['a/m', 'b/m', 'b/m'], 25, []]);
  });

  test('waits for the model that is ready first, if all are busy', async () => {
    const { call, requests } = setUp((model) =>
      Date.now() > SECOND ? after(10, OK) : refuse(model === 'a/m' ? MINUTE : 2 * SECOND),
    );
    expect((await finish(call('both'))).at).toBeLessThan(3 * SECOND);
    expect(requests.map(({ model }) => model)).toEqual(['a/m', 'b/m', 'b/m']);
  });

  test('waits for a busy model if its fallback is broken', async () => {
    const { call, requests } = setUp((model) => {
      if (model === 'b/m') return Promise.reject(new Failure('not_configured', 'bad key'));
      return Date.now() < SECOND ? refuse(SECOND) : after(10, OK);
    });
    expect((await finish(call('both'))).outcome).toBe(OK);
    expect(requests.map(({ model }) => model)).toEqual(['a/m', 'b/m', 'a/m']);
  });

  test('leaves a long queue for its fallback', async () => {
    const { call, requests } = setUp(() => after(MINUTE, OK), { limits: { concurrent: 1 } });
    await finish(Promise.all([call('both'), call('both')]));
    expect(requests).toEqual([
      { model: 'a/m', at: 0 },
      { model: 'b/m', at: 10 * SECOND },
    ]);
  });

  test("comes back from its fallback's queue", async () => {
    const { call, requests } = setUp((model) => after(model === 'a/m' ? 12 * SECOND : 4 * MINUTE, OK), {
      limits: { concurrent: 1 },
    });
    await finish(loop(call, 3, 'both'));
    expect(requests.at(-1)).toEqual({ model: 'a/m', at: 20 * SECOND });
  });

  test("remembers each model's Retry-After across a suspension", async () => {
    const { call, requests } = setUp((model) =>
      Date.now() > SECOND ? after(10, OK) : refuse(model === 'a/m' ? 2 * MINUTE : 6 * SECOND),
    );
    await finish(call('both'));
    expect(requests.map(({ model }) => model)).toEqual(['a/m', 'b/m', 'b/m']);
  });

  test('tries a model that has stalled last', async () => {
    const { call, requests } = setUp(() => after(10, OK));
    await finish(call('both', { stalledModels: ['a/m'] }));
    await finish(call('both', { stalledModels: ['a/m', 'b/m'] }));
    expect(requests.map(({ model }) => model)).toEqual(['b/m', 'a/m']);
  });
});

describe('configured limits', () => {
  test('are obeyed, and the wait is reported', async () => {
    const { call, requests, waits } = setUp(() => after(10, OK), { limits: { requests_per_minute: 60 } });
    await finish(loop(call, 3));
    expect(requests.map(({ at }) => at)).toEqual([0, SECOND, 2 * SECOND]);
    expect(waits.map(({ reason }) => reason)).toEqual(['turn', 'turn']);
  });

  test('let a huge max_tokens through without an empty minute', async () => {
    const { call, requests } = setUp(() => after(MINUTE, OK), { limits: { tokens_per_minute: 50_000 } });
    await finish(Promise.all([call(), call('a/m', { maxTokens: 64_000 }), call()]));
    expect(requests.map(({ at }) => at)).toEqual([0, 0, 0]);
  });

  test('are shared evenly, so a run does not wait behind the whole of a wide loop', async () => {
    const { call } = setUp(() => after(SECOND, OK), { limits: { concurrent: 1 } });
    const [, short] = await finish(
      Promise.all([loop(call, 50), after(10).then(() => call('a/m', { treeId: 'other' }))]),
    );
    expect(short.at).toBeLessThanOrEqual(3 * SECOND);
  });
});

describe('a model that falls silent', () => {
  test.each([
    ['5 minutes by default', {}, 10 * MINUTE, 5 * MINUTE],
    ['all but 5 minutes of a longer timeout', {}, 60 * MINUTE, 55 * MINUTE],
    ['its idle_timeout', { idle_timeout: '2s' }, 60 * MINUTE, 2 * SECOND],
  ])('is given up after %s, and its fallback answers', async (_when, settings, timeoutMs, idleMs) => {
    const { call, records } = setUp(
      (model, hooks) => (model === 'a/m' ? staySilent(hooks) : after(10, OK)),
      settings,
    );
    expect(await finish(call('both', { timeoutMs }))).toEqual({ outcome: OK, at: idleMs + 10 });
    expect(records[0]).toMatchObject({ cut_off_by: 'idle_timeout', cost_usd: null });
    expect(records[0].estimate).toBeUndefined();
  });

  test('may reason for longer if there is no fallback', async () => {
    const { call } = setUp((_model, hooks) => Promise.race([staySilent(hooks), after(9 * MINUTE, OK)]));
    expect((await finish(call())).outcome).toBe(OK);
  });

  test('is given up after 5 minutes once its text has begun', async () => {
    const { call } = setUp((_model, hooks) => (hooks.onDelta('The'), staySilent(hooks)));
    const { outcome, at } = await finish(call('a/m', { timeoutMs: 60 * MINUTE }));
    expect([outcome.code, outcome.message, at]).toEqual([
      'timeout',
      'a/m sent nothing for 5m; if it needs longer, raise providers.a.idle_timeout',
      5 * MINUTE,
    ]);
  });

  test('may take any time while it sends something', async () => {
    const { call } = setUp(
      async (_model, hooks) => {
        for (let ping = 0; ping < 10; ping++) hooks.onActivity(await after(SECOND));
        hooks.signal.throwIfAborted();
        return OK;
      },
      { idle_timeout: '2s' },
    );
    expect((await finish(call())).outcome).toBe(OK);
  });
});
