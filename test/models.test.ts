import { LLMock } from '@copilotkit/aimock';
import { describe, expect, onTestFinished, test } from 'vitest';
import { everythingKeptBy, sharedStage } from './fixtures.js';
import { descendants, environmentOf, workersOf } from './support/processes.js';

const stage = sharedStage({ env: { OTHER_KEY: 'other-key-91b2' } });
const { server, model } = stage;
const ask = (prompt, keys = '') =>
  `blocks:\n  a: { type: linear, prompt: ${prompt}, ${keys} }\noutputs: { a: "{{ blocks.a.output }}" }`;
const QUICK = 'retry: { backoff: 1ms }';
const local = () => `providers:\n  local: { type: openai-compatible, base_url: "${model.url}" }\n`;

test('the provider gets the key; workers, the store, the API and the log never hold it', async () => {
  const key = model.env.OPENAI_API_KEY;
  model.on('echo the key', (call) => call.refuse(400, `Bad header ${call.headers.authorization}`));
  const good = await stage.run(ask('hello'));
  const bad = await stage.run(ask('echo the key'));
  expect(model.calls[0].headers.authorization).toBe(`Bearer ${key}`);
  expect(bad.error).toContain('Bad header Bearer [OPENAI_API_KEY]');

  expect(workersOf(server.pid).length).toBeGreaterThan(0);
  for (const pid of workersOf(server.pid))
    expect(environmentOf(pid).map((entry) => entry.split('=')[0])).toEqual(['PINRUN_IPC_CONFIG_B64']);
  const everything = [
    ...descendants(server.pid).flatMap(environmentOf),
    everythingKeptBy(stage),
    JSON.stringify([
      await server.get(`/api/runs/${good.id}/report`),
      await server.get(`/api/runs/${bad.id}/report`),
    ]),
  ].join('\n');
  expect(everything).toContain('HELLO');
  expect(everything).not.toContain(key);
});

describe('requests and answers', () => {
  test('system, temperature and max_tokens are sent, and a cut answer is flagged', async () => {
    model.on('long', (call) => call.answer('half', { reason: 'length' }));
    const run = await stage.run(ask('long', 'system: Be brief., temperature: 0, max_tokens: 5'));
    expect((await model.call('long')).body).toMatchObject({
      temperature: 0,
      max_tokens: 5,
      messages: [{ role: 'system', content: 'Be brief.' }, {}],
    });
    expect((await server.nodes(run)).a).toMatchObject({ output: 'half', truncated: true });
  });

  test('a model chooses among exits', async () => {
    model.on('sort', (call) => call.answer({ answer: 'It is a bug.', exit: 'bug' }));
    const run = await stage.run(ask('sort', 'exits: { bug: Something is broken, idea: A wish }'));
    expect((await server.nodes(run)).a).toMatchObject({ output: 'It is a bug.', exit_handle: 'bug' });
  });

  test('an unreadable verdict is never a pass', async () => {
    model.on('judge', (call) => call.answer('PASS'));
    expect((await stage.run('blocks:\n  g: { type: gate, prompt: judge }')).fail_reason).toBe(
      'output_contract_violation',
    );
  });

  test('a gate needs one attempt at a server that takes no schema and leaves reasoning in the text', async () => {
    model.on('ponder', (call) =>
      call.body.response_format?.type === 'json_schema'
        ? call.refuse(400, 'This response_format type is unavailable now')
        : call.answer('<think>{"reason":"No.","pass":false}</think>\n{"reason":"Yes.","pass":true}'),
    );
    const run = await stage.run('blocks:\n  g: { type: gate, prompt: ponder, model: openai/deepseek-chat }');
    expect((await server.nodes(run)).g.output).toEqual({ pass: true, reason: 'Yes.' });
    expect(await server.events(run, 'node.retried')).toEqual([]);
    expect(run.total_tokens).toBe(110);
  });

  test('plain text keeps its reasoning, which a template can remove', async () => {
    model.on('muse', (call) => call.answer('<think>Hm.</think>\nYes'));
    const run = await stage.run(
      `blocks:\n  a: { type: linear, prompt: muse }\noutputs: { a: '{{ blocks.a.output | split: "</think>" | last | strip }}' }`,
    );
    expect([(await server.nodes(run)).a.output, run.outputs.a]).toEqual(['<think>Hm.</think>\nYes', 'Yes']);
  });

  test('a retry after a contract violation tells the model what was wrong', async () => {
    model.on('count', (call, count) => call.answer({ n: count === 1 ? 'three' : 3 }));
    const run = await stage.run(
      ask(
        'count',
        'output_schema: { type: object, properties: { n: { type: integer } } }, retry: { on: [output_contract_violation], backoff: 0 }',
      ),
    );
    expect(run).toMatchObject({ outputs: { a: { n: 3 } }, total_tokens: 220 });
    expect((await model.call('count')).body.response_format.json_schema.schema.properties).toEqual({
      n: { type: 'integer' },
    });
    expect((await model.call('count', 2)).prompt).toContain('output.n must be integer');
    expect(await server.events(run, 'contract.violated')).toHaveLength(1);
  });

  test('Google is spoken to in its own format', async () => {
    const mock = new LLMock({ port: 0, host: '127.0.0.1' }).onMessage('to google', {
      content: 'from google',
      usage: { promptTokenCount: 1000, candidatesTokenCount: 100 },
    });
    await mock.start();
    onTestFinished(() => mock.stop());
    stage.configure(`providers:\n  g: { type: google, base_url: "${mock.url}", api_key_env: OTHER_KEY }`);
    expect(await stage.run(ask('to google', 'model: g/gemini-2.5-flash'))).toMatchObject({
      outputs: { a: 'from google' },
      total_cost_usd: 0.00055,
    });
  });

  test.each([
    ['azure', 'gpt-4.1'],
    ['bedrock', 'us.anthropic.claude-sonnet-4-5-20250929-v1:0'],
    ['vertex, project: acme', 'gemini-2.5-flash'],
  ])('a provider of the type %s answers', async (type, id) => {
    const mock = new LLMock({ port: 0, host: '127.0.0.1' }).onMessage('to a cloud', { content: 'from it' });
    await mock.start();
    onTestFinished(() => mock.stop());
    stage.configure(`providers:\n  c: { type: ${type}, base_url: "${mock.url}", api_key_env: OTHER_KEY }`);
    expect(await stage.run(ask('to a cloud', `model: "c/${id}"`))).toMatchObject({
      outputs: { a: 'from it' },
    });
  });
});

describe('failures', () => {
  test('a 429 is retried visibly, after Retry-After', async () => {
    model.on('busy', (call, count) =>
      count === 1 ? call.refuse(429, 'Slow down', { 'retry-after': '0.3' }) : call.answer('ok'),
    );
    const run = await stage.run(ask('busy', QUICK));
    const [retried] = await server.events(run, 'node.retried');
    expect(retried.payload).toMatchObject({
      attempt: 1,
      error_code: 'rate_limit',
      delay_ms: 300,
      message: 'Attempt 1 of 3 failed with rate_limit; trying again in 300ms.',
    });
    const [, second] = await server.events(run, 'node.started');
    expect(Date.parse(second.timestamp) - Date.parse(retried.timestamp)).toBeGreaterThanOrEqual(300);
    expect(run.status).toBe('completed');
  });

  test.each([
    [401, 'not_configured', 1],
    [400, 'provider_rejected', 1],
    [307, 'provider_rejected', 1],
    [503, 'provider_error', 3],
  ])('a %i is %s, after %i call(s)', async (status, code, calls) => {
    model.on(`status ${status}`, (call) => call.refuse(status, 'No', { location: `${model.url}/elsewhere` }));
    expect((await stage.run(ask(`status ${status}`, QUICK))).fail_reason).toBe(code);
    expect(model.callsOf(`status ${status}`)).toHaveLength(calls);
  });

  test.each([
    ['ends early', (call) => call.response.end()],
    ['is reset', (call) => call.response.write('', () => call.response.destroy())],
    ['reports an error', (call) => (call.send({ error: { message: 'Overloaded' } }), call.response.end())],
  ])('a stream that %s is an error, never a short answer', async (how, breakOff) => {
    model.on(how, (call) => (call.stream('The answer is'), breakOff(call)));
    const run = await stage.run(ask(how, QUICK));
    expect(run).toMatchObject({ status: 'failed', unpriced_calls: 3, total_cost_usd: null });
    expect((await server.nodes(run)).a).toMatchObject({ output: null, attempt: 3 });
  });

  test("a block's timeout aborts the call", async () => {
    model.hold('silent');
    const run = await stage.begin(ask('silent', 'timeout: 2s, retry: { attempts: 1 }'));
    expect(await (await model.call('silent')).wasCut).toBe(true);
    expect((await server.wait(run)).fail_reason).toBe('timeout');
  });

  test('an alias falls back to its later models', async () => {
    stage.configure(`${local()}models:\n  fast: [openai/gpt-4.1-mini, local/llama3]`);
    model.on('either', (call) =>
      call.body.model === 'llama3' ? call.answer('from llama') : call.refuse(500, 'Down'),
    );
    const run = await stage.run(ask('either', 'model: fast'));
    expect((await server.nodes(run)).a).toMatchObject({
      output: 'from llama',
      model: 'local/llama3',
      attempt: 1,
    });
    expect((await model.call('either', 2)).headers.authorization).toBeUndefined();
  });

  test('a model that is not set up fails the run before its first block', async () => {
    const child = stage.add(ask('never', 'model: anthropic/claude-haiku-4-5'));
    const run = await stage.run(
      `blocks:\n  a: { type: linear, prompt: never }\n  c: { type: workflow, needs: a, workflow: ${child} }`,
    );
    expect(run).toMatchObject({
      fail_reason: 'not_configured',
      error: expect.stringContaining('set ANTHROPIC_API_KEY'),
    });
    expect(await server.nodes(run)).toEqual({});
  });
});

describe('cost', () => {
  test('cached tokens count once, at their own price', async () => {
    model.on('cached', (call) =>
      call.answer('ok', {
        usage: { prompt_tokens: 1000, completion_tokens: 0, prompt_tokens_details: { cached_tokens: 800 } },
      }),
    );
    // 200 at $0.40 and 800 at $0.10 a million.
    expect(await stage.run(ask('cached'))).toMatchObject({ total_tokens: 1000, total_cost_usd: 0.00016 });
  });

  test('a model without a price is never shown as free, and a usd budget refuses it', async () => {
    stage.configure(local());
    expect(await stage.run(ask('free', 'model: local/llama3'))).toMatchObject({
      total_cost_usd: null,
      unpriced_calls: 1,
      total_tokens: 110,
    });
    const budgeted = `budget: { usd: 1 }\n${ask('budgeted', 'model: local/llama3')}`;
    expect((await stage.run(budgeted)).error).toContain('local/llama3 has no price');
    expect(model.callsOf('budgeted')).toEqual([]);
    stage.configure(`${local()}prices:\n  local/llama3: { input: 1, output: 10 }`);
    expect(await stage.run(budgeted)).toMatchObject({ total_cost_usd: 0.0002, unpriced_calls: 0 });
  });

  test('a budget also stops calls whose usage never arrives', async () => {
    model.on('uncounted', (call) => call.answer('x'.repeat(400), { usage: {} }));
    const run = await stage.run(
      'budget: { tokens: 150 }\nblocks:\n  l: { type: loop, each: [1, 2, 3], blocks: { a: { type: linear, prompt: uncounted } } }',
    );
    expect(run).toMatchObject({ fail_reason: 'budget_exceeded', unpriced_calls: 2, total_tokens: 0 });
  });

  test('a budget is one pool for branches and children; once it is spent no call starts', async () => {
    const child = stage.add(
      'blocks:\n  a: { type: linear, prompt: pool child }\n  b: { type: linear, needs: a, prompt: pool late }',
    );
    model.hold('pool child');
    const run = await stage.begin(`budget: { tokens: 300 }
blocks:
  d: { type: dispatch, prompt: pool branch, branches: { x: {}, y: {} } }
  c: { type: workflow, workflow: ${child} }`);
    await server.event(run, 'node.completed', 'd');
    (await model.call('pool child')).answer('ok');
    expect(await server.wait(run)).toMatchObject({ fail_reason: 'budget_exceeded', total_tokens: 330 });
    expect(model.callsOf('pool late')).toEqual([]);
    expect((await server.nodes(run)).c).toMatchObject({ status: 'failed', tokens: { total: 110 } });
  });
});

describe('moderation', () => {
  const DENY = 'moderation: { deny: ["(?i)internal use"] }';

  test('flagged input reaches no model', async () => {
    stage.configure(DENY);
    expect((await stage.run(ask('for internal use', 'moderate: input'))).fail_reason).toBe(
      'moderation_flagged',
    );
    expect(model.callsOf('for internal')).toEqual([]);
  });

  test('flagged output is paid for, and shown nowhere', async () => {
    stage.configure(DENY);
    model.on('leak', (call) => call.answer('INTERNAL USE: 4711'));
    const run = await stage.run(ask('leak', 'moderate: output'));
    expect(run).toMatchObject({ fail_reason: 'moderation_flagged', total_tokens: 110 });
    expect(
      JSON.stringify([await server.events(run), await server.get(`/api/runs/${run.id}/report`)]),
    ).not.toContain('USE: 4711');
    expect((await stage.run(ask('fine', 'moderate: both'))).outputs).toEqual({ a: 'FINE' });
  });

  test('a moderation model is asked', async () => {
    const mock = new LLMock({ port: 0, host: '127.0.0.1' }).onModerate('rude', {
      flagged: true,
      categories: { harassment: true },
    });
    await mock.start();
    onTestFinished(() => mock.stop());
    stage.configure(
      `providers:\n  m: { type: openai, base_url: "${mock.url}" }\nmoderation: { model: m/omni-moderation-latest }`,
    );
    expect((await stage.run('blocks:\n  a: { type: value, value: rude, moderate: output }')).error).toContain(
      'harassment',
    );
    expect((await stage.run('blocks:\n  a: { type: value, value: kind, moderate: output }')).status).toBe(
      'completed',
    );
  });
});
