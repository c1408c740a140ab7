import { expect, test } from 'vitest';
import { findCostFunction } from './prices.js';

const NONE = { input: 0, cacheRead: 0, cacheWrite: 0, output: 0 };

test.each([
  ['google', 'gemini-2.5-pro', { input: 100_000, output: 1000 }, 0.135],
  // Past 200,000 tokens of prompt, all tokens have the higher rate.
  ['google', 'gemini-2.5-pro', { input: 300_000, output: 1000 }, 0.765],
  ['anthropic', 'claude-sonnet-4-5', { input: 1000, cacheRead: 500, cacheWrite: 400 }, 0.00195],
  ['anthropic', 'claude-sonnet-4-5', { input: 1000, cacheWrite: 1000, cacheWriteHour: 400 }, 0.00465],
  ['azure', 'gpt-4.1', { input: 1000, output: 1000 }, 0.01],
  ['bedrock', 'us.anthropic.claude-sonnet-4-5-20250929-v1:0', { input: 1000 }, 0.0033],
  [
    'bedrock',
    'arn:aws:bedrock:us-east-1::foundation-model/anthropic.claude-sonnet-4-5-20250929-v1:0',
    { input: 1000 },
    0.0033,
  ],
  ['vertex', 'publishers/google/models/gemini-2.5-pro', { input: 100_000, output: 1000 }, 0.135],
  ['vertex', 'claude-sonnet-4-5@20250929', { input: 1000 }, 0.003],
])('%s/%s prices %j at $%d', async (type, id, tokens, cost) => {
  const costOf = await findCostFunction({ id, provider: { type, baseUrl: 'http://127.0.0.1' } });
  expect(costOf({ ...NONE, ...tokens })).toBeCloseTo(cost, 9);
});

test.each([
  ['anthropic', 'house-model', {}, { cacheRead: 1e6 }, 1],
  ['anthropic', 'claude-sonnet-4-5', {}, { cacheWrite: 1e6 }, 12.5],
  ['anthropic', 'claude-sonnet-4-5', {}, { cacheWrite: 1e6, cacheWriteHour: 1e6 }, 20],
  [
    'anthropic',
    'claude-sonnet-4-5',
    { cache_read: 3, cache_write: 0 },
    { cacheRead: 5e5, cacheWrite: 5e5 },
    1.5,
  ],
  ['openai-compatible', 'anthropic/claude-sonnet-4.5', {}, { cacheRead: 1e6 }, 1],
  ['openai', 'gpt-4.1', {}, { cacheRead: 1e6 }, 10],
])('%s/%s at $10 for input, with %j, prices %j at $%d', async (type, id, rates, tokens, cost) => {
  const costOf = await findCostFunction({
    id,
    provider: { type },
    price: { input: 10, output: 0, ...rates },
  });
  expect(costOf({ ...NONE, input: 1e6, ...tokens })).toBeCloseTo(cost, 9);
});
