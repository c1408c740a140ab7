// For tests of `ModelGateway`. `setUp`, `finish` and `loop` need fake timers.

import { vi } from 'vitest';
import { Failure } from '#contracts';
import { MemoryLimitLedger, ModelGateway, ModelResolver, modelConfigSchema } from '#models';

export const SECOND = 1000;
export const MINUTE = 60_000;
export const OK = { text: 'ok', truncated: false };
export const NO_BUDGET = {
  findError: () => undefined,
  reserve: () => Promise.resolve({ settle: () => undefined }),
};
/** The policy of a first call that does not wait for a busy provider. */
export const NO_WAITING = {
  waitsOutThrottling: false,
  timeoutMs: 10 * MINUTE,
  stalledModels: [],
  retryTimes: {},
  throttledMs: 0,
};
export const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
export const refuse = (retryAfterMs, code = 'rate_limit') =>
  after(5).then(() => Promise.reject(new Failure(code, 'it is busy', { throttled: true, retryAfterMs })));
export const staySilent = ({ signal }) =>
  new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(new Error('aborted'))));

/** A gateway with the models a/m and b/m, and the alias `both`. `provider` answers each request. */
export function setUp(provider, settings = {}) {
  const entry = { type: 'openai-compatible', base_url: 'http://127.0.0.1:1' };
  const price = { input: 1, output: 1 };
  const config = modelConfigSchema.parse({
    providers: { a: { ...entry, ...settings }, b: { ...entry, ...settings } },
    models: { both: ['a/m', 'b/m'] },
    prices: { 'a/m': price, 'b/m': price },
  });
  const resolver = new ModelResolver({ environment: {} }, { path: 'config.yaml', current: () => config });
  const gateway = new ModelGateway(resolver, new MemoryLimitLedger());
  const seen = { requests: [], waits: [], records: [], suspensions: [] };
  const send = (model, hooks) => {
    seen.requests.push({ model: model.name, at: Date.now() });
    return provider(model.name, hooks);
  };

  /** Makes one call, and starts it again after each suspension, as the engine would. */
  async function call(name = 'a/m', { treeId = 'tree', stopping, maxTokens, ...policy } = {}) {
    let throttledMs = 0;
    const retryTimes = {};
    const hooks = {
      signal: new AbortController().signal,
      suspension: {
        serverStopping: stopping ?? new AbortController().signal,
        offerPlace: () => () => undefined,
      },
      treeId,
      maxTokens,
      budget: NO_BUDGET,
      policy: () => ({
        waitsOutThrottling: true,
        throttledMs,
        retryTimes,
        timeoutMs: 10 * MINUTE,
        timesOutAt: Infinity,
        stalledModels: [],
        ...policy,
      }),
      promptLength: () => 400,
      onDelta: () => undefined,
      recordWait: (wait) => {
        throttledMs += wait.delay_ms ?? 0;
        seen.waits.push(wait);
      },
      recordStart: () => Promise.resolve(),
      recordCall: (record) => {
        if (record.retry_after_ms) retryTimes[record.model] = Date.now() + record.retry_after_ms;
        seen.records.push(record);
      },
    };
    for (;;) {
      const outcome = await gateway.callWithFallback(name, send, hooks).catch((error) => error);
      if (!outcome.details?.suspendMs) return { outcome, at: Date.now() };
      seen.suspensions.push(outcome.details.suspendMs);
      await after(outcome.details.suspendMs);
    }
  }
  return { call, ...seen };
}

/** Lets time pass until the promise has settled. */
export async function finish(promise) {
  let isDone = false;
  void promise.finally(() => (isDone = true));
  // oxlint-disable-next-line no-unmodified-loop-condition -- the promise changes it
  while (!isDone) await vi.advanceTimersByTimeAsync(SECOND);
  return promise;
}

/** Makes so many calls, 50 at a time, as a parallel loop would. */
export async function loop(call, count, ...args) {
  const results = [];
  let left = count;
  const lane = async () => {
    while (left-- > 0) results.push(await call(...args));
  };
  await Promise.all(Array.from({ length: 50 }, lane));
  return { failures: results.filter(({ outcome }) => outcome !== OK), endedAt: Date.now() };
}
