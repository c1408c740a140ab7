import { expect, test } from 'vitest';
import { findCostFunction } from './prices.js';

const NONE = { input: 0, cacheRead: 0, cacheWrite: 0, output: 0 };

test.each([
  ['google', 'gemini-2.5-pro', { input: 100_000, output: 1000 }, 0.135],
  // Past 200,000 tokens of prompt, all tokens have the higher rate.
  ['google', 'gemini-2.5-pro', { input: 300_000, output: 1000 }, 0.765],
  ['anthropic', 'claude-sonnet-4-5', { input: 1000, cacheRead: 500, cacheWrite: 400 }, 0.00195],
  ['anthropic', 'claude-sonnet-4-5', { input: 1000, cacheWrite: 1000, cacheWriteHour: 400 }, 0.00465],
])('%s/%s prices %j at $%d', async (type, id, tokens, cost) => {
  const costOf = await findCostFunction({ id, provider: { type, baseUrl: 'http://127.0.0.1' } });
  expect(costOf({ ...NONE, ...tokens })).toBeCloseTo(cost, 9);
});
