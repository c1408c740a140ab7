import { randomUUID } from 'node:crypto';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { BillingServer } from '../../../../test/support/billing-server.js';
import { buildChatRequest } from './chat-request.js';
import { withPromptCache } from './prompt-cache.js';
import { completeWithSdk } from './sdk-client.js';

const HOOKS = {
  signal: new AbortController().signal,
  onActivity() {},
  onAccepted() {},
  onDelta() {},
  onUsage() {},
};
const TOOLS = [{ name: 'find', description: 'Finds. '.repeat(1000), parameters: { type: 'object' } }];
const DONE = [{ type: 'text', text: 'Done' }];

let server;
let system;
beforeEach(async () => {
  server = await new BillingServer().start();
  system = { role: 'system', content: randomUUID().repeat(200) };
});
afterEach(() => {
  server.stop();
  vi.restoreAllMocks();
});

const user = (content) => ({ role: 'user', content });
const ask = (messages, more) =>
  withPromptCache(completeWithSdk)(
    {
      name: 'team/claude-sonnet-4-5',
      id: 'claude-sonnet-4-5',
      provider: { type: 'anthropic', baseUrl: server.url },
    },
    { messages, tools: [], ...more },
    HOOKS,
  );
/** What each request so far did with the cache. */
const cacheUse = () => server.bills.map(({ read, write }) => (write ? 'write' : read ? 'read' : 'none'));

test.each([1, 30])(
  'each step of a tool loop with %d calls a step reads all of the step before',
  async (width) => {
    server.reply = (step) => [
      { type: 'thinking', thinking: 'Hm', signature: 'sig' },
      ...Array.from({ length: width }, (_, n) => ({
        type: 'tool_use',
        id: `c${step}_${n}`,
        name: 'find',
        input: {},
      })),
    ];
    const messages = [system, user('Search')];
    for (let step = 0; step < 4; step++) {
      const { text, tool_calls, thoughts } = await ask(messages, {
        tools: TOOLS,
        settings: { reasoning: 'low' },
      });
      messages.push(
        { role: 'assistant', content: text, tool_calls, thoughts },
        ...tool_calls.map(({ id, name }) => ({ role: 'tool', id, name, content: 'Found' })),
      );
    }
    const sizes = server.bills.map(({ input, write, read }) => input + write + read);
    expect(server.bills.map(({ read }) => read)).toEqual([0, ...sizes.slice(0, -1)]);
  },
);

test('tool loops share their system prompt, or else their tools', async () => {
  await ask([system, user('One')], { tools: TOOLS });
  await ask([system, user('Two')], { tools: TOOLS });
  await ask([user('Three')], { tools: TOOLS });
  const [, second, third] = server.bills;
  expect(second.write).toBeLessThan(20);
  expect(third.write).toBeLessThan(20);
});

test('a system prompt is cached once it repeats, without the prompts that differ', async () => {
  for (const prompt of ['One', 'Two', 'Three']) await ask([system, user(prompt)]);
  expect(cacheUse()).toEqual(['none', 'write', 'read']);
});

test('a whole prompt is cached once it repeats', async () => {
  for (let count = 0; count < 3; count++) await ask([user(system.content)]);
  expect(cacheUse()).toEqual(['none', 'write', 'read']);
});

test('a prompt that comes back after the cache would have expired is not written', async () => {
  await ask([system, user('One')]);
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 301_000);
  await ask([system, user('Two')]);
  expect(cacheUse()).toEqual(['none', 'none']);
});

test('a refused request is neither a repeat nor a write', async () => {
  for (const prompt of ['One', 'Two']) {
    server.reply = () => 529;
    await expect(ask([system, user(prompt)])).rejects.toThrow('529');
    server.reply = () => DONE;
    await ask([system, user(prompt)]);
  }
  expect(cacheUse()).toEqual(['none', 'write']);
});

test.each([
  ['without tools', [], ['none', 'write']],
  ['with tools', TOOLS, ['write', 'read']],
])('of the calls %s that are made at once, one writes the system prompt', async (_what, tools, firstTwo) => {
  await Promise.all([1, 2, 3, 4, 5].map((item) => ask([system, user(`Item ${item}`)], { tools })));
  const uses = server.bills.map(({ read, write }) => (read ? 'read' : write ? 'write' : 'none'));
  expect(uses.toSorted()).toEqual([...firstTwo, 'read', 'read', 'read'].toSorted());
});

test('the option cache_control turns the breakpoints off', async () => {
  await ask([system, user('One')], {
    tools: TOOLS,
    settings: { options: { team: { cache_control: null } } },
  });
  expect(cacheUse()).toEqual(['none']);
});

test.each([
  ['https://openrouter.ai/api/v1', 'anthropic/claude-sonnet-4.5', true],
  ['https://openrouter.ai/api/v1', 'openai/gpt-4.1', false],
  ['https://llm.example.com/v1', 'anthropic/claude-sonnet-4.5', false],
])(
  'the Chat Completions request that is built for %s and %s has breakpoints: %s',
  async (baseUrl, id, isMarked) => {
    const messages = [
      user('Search'),
      { role: 'assistant', content: '', tool_calls: [{ id: 'c', name: 'find', arguments: '{}' }] },
      { role: 'tool', id: 'c', name: 'find', content: 'Found' },
    ];
    const endpoint = { name: `p/${id}`, id, provider: { type: 'openai-compatible', baseUrl } };
    const body = await withPromptCache(buildChatRequest)(endpoint, { messages, tools: TOOLS }, HOOKS);
    const cache_control = isMarked ? { type: 'ephemeral' } : undefined;
    const contentOf = (text) => (isMarked ? [{ type: 'text', text, cache_control }] : text);
    expect(body.messages.map(({ content }) => content)).toEqual([
      contentOf('Search'),
      null,
      contentOf('Found'),
    ]);
    expect(body.tools[0].cache_control).toEqual(cache_control);
  },
);
