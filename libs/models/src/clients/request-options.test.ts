import { describe, expect, test } from 'vitest';
import { site } from '../../../../test/fixtures.js';
import { callAnthropic } from './anthropic-proxy.js';
import { completeOpenAi } from './openai-client.js';
import { buildChatRequest } from './chat-request.js';
import { completeWithSdk } from './sdk-client.js';

const server = await site();
const HOOKS = { signal: new AbortController().signal, onActivity() {}, onAccepted() {}, onDelta() {} };
const APIS = {
  chat: ['openai', completeOpenAi],
  responses: ['openai', completeWithSdk],
  anthropic: ['anthropic', completeWithSdk],
  google: ['google', completeWithSdk],
  agent: ['anthropic', (model, _completion, hooks) => callAnthropic(model, { top_k: 1 }, undefined, hooks)],
};

/** Returns the body that reaches the server. The call then fails, as the server is no model. */
async function sent(api, id, settings, { options, ...more } = {}) {
  const [type, client] = APIS[api];
  const endpoint = { name: `team/${id}`, id, provider: { type, baseUrl: server.url, options } };
  const completion = { messages: [{ role: 'user', content: 'Hi' }], tools: [], settings, ...more };
  await client(endpoint, completion, HOOKS).catch(() => undefined);
  return JSON.parse(server.requests.pop().body);
}

describe('options', () => {
  test.each(['chat', 'responses', 'anthropic', 'google'])(
    "%s gets the block's over the provider's",
    async (api) => {
      const options = { tier: 'flex', gone: 1, tags: { a: 1, b: 1, c: 1 }, list: [1, 2] };
      const own = { gone: null, tags: { b: 2, c: null }, list: [null], fresh: { none: null } };
      const body = await sent(api, 'm', { options: { team: own, other: { tier: 'other' } } }, { options });
      expect(body).toEqual({
        ...(await sent(api, 'm')),
        tier: 'flex',
        tags: { a: 1, b: 2 },
        list: [null],
        fresh: {},
      });
    },
  );

  test("they change and remove Pinrun's own fields", async () => {
    expect(await sent('chat', 'm', undefined, { options: { stream_options: null } })).not.toHaveProperty(
      'stream_options',
    );
    const options = { generationConfig: { topK: 3, temperature: null } };
    const body = await sent('google', 'm', undefined, { options, temperature: 1, maxTokens: 9 });
    expect(body.generationConfig).toEqual({ topK: 3, maxOutputTokens: 9 });
  });

  test("an agent's request gets the provider's", async () => {
    const options = { inference_geo: 'us', top_k: null };
    expect(await sent('agent', 'm', undefined, { options })).toEqual({ model: 'm', inference_geo: 'us' });
  });

  test("an agent's request gets no cache_control, which would conflict with its own breakpoints", async () => {
    const options = { cache_control: { type: 'ephemeral', ttl: '1h' } };
    expect(await sent('agent', 'm', undefined, { options })).toEqual({ model: 'm', top_k: 1 });
  });
});

describe('top_p, stop and seed', () => {
  const settings = { topP: 0.5, stop: ['END'], seed: 0 };

  test.each([
    ['chat', 'gpt-4.1', { top_p: 0.5, stop: ['END'], seed: 0 }],
    ['chat', 'o4-mini', { seed: 0 }],
    ['responses', 'gpt-4.1', { top_p: 0.5 }],
    ['anthropic', 'claude-sonnet-4-5', { top_p: 0.5, stop_sequences: ['END'] }],
    ['google', 'gemini-2.5-pro', { generationConfig: { topP: 0.5, stopSequences: ['END'], seed: 0 } }],
  ])('%s, for %s', async (api, id, added) => {
    expect(await sent(api, id, settings)).toEqual({ ...(await sent(api, id)), ...added });
  });

  test("Mistral's API has its own name for the seed", () => {
    const endpoint = { id: 'mistral-large-latest', provider: { baseUrl: 'https://api.mistral.ai/v1' } };
    const body = buildChatRequest(endpoint, { messages: [], tools: [], settings });
    expect([body.seed, body.random_seed]).toEqual([undefined, 0]);
  });

  test.each(['chat', 'responses'])('on %s, GPT-5.1 takes top_p only if it does not reason', async (api) => {
    expect((await sent(api, 'gpt-5.1', { topP: 0.5, reasoning: 'none' })).top_p).toBe(0.5);
    expect((await sent(api, 'gpt-5.1', { topP: 0.5, reasoning: 'low' })).top_p).toBeUndefined();
  });
});

describe('reasoning', () => {
  test.each([
    ['o4-mini', 'high', 'high'],
    ['o4-mini', 'none', 'low'],
    ['gpt-5-mini-2025-08-07', 'none', 'minimal'],
    ['gpt-5.2', 'none', 'none'],
    ['gpt-6-sol', 'none', 'none'],
    ['gpt-6', 'none', 'low'],
    ['gpt-4.1', 'high', undefined],
    ['my-deployment', 'medium', 'medium'],
  ])("on OpenAI's APIs, %s with %s gets the effort %s", async (id, reasoning, effort) => {
    expect((await sent('chat', id, { reasoning })).reasoning_effort).toBe(effort);
    expect((await sent('responses', id, { reasoning })).reasoning?.effort).toBe(effort);
  });

  const budget = (budget_tokens) => ({ type: 'enabled', budget_tokens });

  test.each([
    ['claude-sonnet-4-5', 'high', undefined, budget(16_384), undefined],
    ['claude-sonnet-4-20250514', 'low', 9000, budget(2048), undefined],
    ['claude-haiku-4-5', 'high', 5000, budget(2500), undefined],
    ['claude-haiku-4-5', 'high', 1025, budget(1024), undefined],
    ['claude-haiku-4-5', 'high', 1024, undefined, undefined],
    ['claude-3-5-haiku-latest', 'high', 4000, undefined, undefined],
    ['claude-opus-4-6', 'medium', 500, { type: 'adaptive' }, 'medium'],
    ['claude-sonnet-5', 'none', 500, { type: 'disabled' }, undefined],
    ['claude-opus-5-5', 'none', 500, undefined, 'low'],
    ['claude-fable-5', 'none', 500, undefined, 'low'],
  ])('%s with %s and max_tokens %s', async (id, reasoning, maxTokens, thinking, effort) => {
    const body = await sent('anthropic', id, { reasoning }, { maxTokens });
    expect([body.thinking, body.output_config?.effort, body.max_tokens]).toEqual([
      thinking,
      effort,
      maxTokens ?? 64_000,
    ]);
  });

  test.each(['claude-sonnet-4-5', 'claude-sonnet-4-6'])(
    '%s thinks without sampling or a forced tool',
    async (id) => {
      const body = await sent(
        'anthropic',
        id,
        { reasoning: 'low', topP: 0.5 },
        { temperature: 0, schema: { type: 'object' } },
      );
      expect([body.temperature, body.top_p, body.tool_choice.type]).toEqual([undefined, undefined, 'auto']);
    },
  );

  test.each([
    ['gemini-2.5-flash', 'none', undefined, { thinkingBudget: 0 }],
    ['gemini-2.5-pro', 'none', undefined, { thinkingBudget: 128 }],
    ['gemini-2.5-pro', 'high', undefined, { thinkingBudget: 24_576 }],
    ['gemini-2.5-pro', 'high', 4000, { thinkingBudget: 2000 }],
    ['gemini-2.0-flash', 'high', undefined, undefined],
    ['gemini-3-flash-preview', 'none', undefined, { thinkingLevel: 'minimal' }],
    ['gemini-3.1-pro-preview', 'none', undefined, { thinkingLevel: 'low' }],
    ['gemini-3-pro-preview', 'medium', undefined, { thinkingLevel: 'high' }],
    ['gemini-flash-latest', 'medium', undefined, { thinkingLevel: 'medium' }],
  ])('%s with %s and max_tokens %s', async (id, reasoning, maxTokens, config) => {
    expect((await sent('google', id, { reasoning }, { maxTokens })).generationConfig.thinkingConfig).toEqual(
      config,
    );
  });
});
