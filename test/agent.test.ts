import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LLMock } from '@copilotkit/aimock';
import { afterAll, describe, expect, test } from 'vitest';
import { everythingKeptBy, ownStage, sharedStage } from './fixtures.js';
import { scratchDirectory } from './support/repo.js';

const KEY = 'sk-ant-agent-5b20e7';

/** Speaks as Claude Code does: it runs the commands and calls the tools that the model asks for. */
const STAND_IN = `#!/usr/bin/env node
const post = (path, body) => fetch(process.env.ANTHROPIC_BASE_URL + path, { method: 'POST', body: JSON.stringify(body),
  headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream' } }).then((response) => response.json());
const say = (line) => console.log(JSON.stringify(line));
(async () => {
  const messages = [{ role: 'user', content: require('fs').readFileSync(0, 'utf8') }];
  const tools = [{ name: 'Bash', input_schema: {} }, { type: 'web_fetch_20250910', name: 'web_fetch' }];
  for (;;) {
    const { content, error } = await post('/v1/messages', { model: 'the-dearest', max_tokens: 99, messages, tools });
    if (error) {
      say({ type: 'assistant', message: { content: [{ type: 'text', text: error.type.toUpperCase() }] } });
      return say({ type: 'result', is_error: true, result: error.message });
    }
    say({ type: 'assistant', message: { content } });
    const use = content.find((part) => part.type === 'tool_use');
    if (!use) return say({ type: 'result', is_error: false, result: content[0].text });
    const result = use.name === 'Bash' ? require('child_process').execSync(use.input.command, { shell: 'bash' }).toString()
      : (await post('/mcp', { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: use.name.split('__')[2], arguments: use.input } })).result.content[0].text;
    messages.push({ role: 'assistant', content }, { role: 'user', content: [{ type: 'tool_result', tool_use_id: use.id, content: result }] });
  }
})();`;

const directory = scratchDirectory();
const standIn = join(directory, 'claude');
writeFileSync(standIn, STAND_IN);
chmodSync(standIn, 0o755);

const mock = new LLMock({ port: 0, host: '127.0.0.1', auth: { apiKeys: [KEY] } });
const requests = [];
const PROBE = `echo made > made.txt; echo "key=$ANTHROPIC_API_KEY"; (exec 7<>/dev/tcp/127.0.0.1/PORT) 2>/dev/null && echo online || echo offline`;
let atLastStep = () => Promise.resolve();
mock.on({ predicate: () => true }, async (request) => {
  requests.push(request);
  const results = request.messages.filter(({ role }) => role === 'tool').map(({ content }) => content);
  const usage = { input_tokens: 1000, output_tokens: 100 };
  const calling = (name, args) => ({
    usage,
    toolCalls: [{ id: `toolu_${results.length}`, name, arguments: JSON.stringify(args) }],
  });
  if (JSON.stringify(request.messages).includes('Be turned away.'))
    return { status: 400, error: { type: 'only_in_the_body', message: `not with ${KEY}` } };
  if (results.length === 0 && JSON.stringify(request.messages).includes('Fill the disk.'))
    return calling('Bash', { command: 'head -c 40M /dev/zero > big' });
  if (results.length === 0)
    return calling('Bash', { command: PROBE.replace('PORT', new URL(mock.url).port) });
  if (results.length === 1) return calling('mcp__pinrun__double', { n: 21 });
  await atLastStep();
  return { usage, content: JSON.stringify(results) };
});
await mock.start();
afterAll(() => (rmSync(directory, { recursive: true }), mock.stop()));

const env = {
  ANTHROPIC_API_KEY: KEY,
  ANTHROPIC_BASE_URL: mock.url,
  PINRUN_MODEL: 'anthropic/claude-haiku-4-5',
};
const workflow = (keys = '') => `tools:
  double: { description: Doubles., type: value, value: "{{ args.n | times: 2 }}", parameters: { type: object, properties: { n: { type: integer } } } }
blocks:
  a: { type: agent, cli: claude, prompt: Make a file., system: Be brief., tools: [double], ${keys} }
  b: { type: shell, needs: a, run: cat made.txt }
outputs: { answer: "{{ blocks.a.output }}", file: "{{ blocks.b.output }}" }`;

// PINRUN_TEST_CLAUDE names a copy of the real program, to run the same tests with it.
describe.each([standIn, process.env.PINRUN_TEST_CLAUDE].filter(Boolean))('%s', (program) => {
  const stage = sharedStage({ env: { ...env, PINRUN_CLAUDE_PATH: program, PINRUN_SCRIPT_DISK: '32MiB' } });
  const { server } = stage;

  test('it works in the workspace without network or key, through the host, which meters it', async () => {
    const run = await stage.run(workflow());
    expect(run).toMatchObject({
      error: null,
      total_tokens: 3300,
      total_cost_usd: 0.0045,
      outputs: { file: 'made' },
    });
    expect(run.outputs.answer).toMatch(/key=(the-host-adds-the-real-key)?\\noffline.*42/s);
    expect(requests.at(-1).model).toBe('claude-haiku-4-5');
    expect(JSON.stringify(requests.at(-1).tools)).not.toMatch(/"web_?(fetch|search)"/i);
    expect((await server.get(`/api/runs/${run.id}/report`)).logs.a).toContain(
      '> mcp__pinrun__double {"n":21}',
    );
    expect(everythingKeptBy(stage)).not.toContain(KEY);
  });

  test('a budget and max_steps stop it', async () => {
    expect(await stage.run(workflow('budget: { tokens: 1000 }'))).toMatchObject({
      fail_reason: 'budget_exceeded',
      total_tokens: 1100,
    });
    expect(await stage.run(workflow('max_steps: 2'))).toMatchObject({
      fail_reason: 'max_steps',
      total_tokens: 2200,
    });
  });

  test.runIf(program === standIn)("it gets the provider's error body, which is not stored", async () => {
    const run = await stage.run(workflow().replace('Make a file.', 'Be turned away.'));
    expect(run).toMatchObject({
      fail_reason: 'provider_rejected',
      error: expect.stringContaining('not with [ANTHROPIC_API_KEY]'),
    });
    expect((await server.get(`/api/runs/${run.id}/report`)).logs.a).toContain('ONLY_IN_THE_BODY');
    expect(everythingKeptBy(stage)).not.toContain('only_in_the_body');
  });

  test('after a crash it is served the answers that were paid for', async () => {
    requests.length = 0;
    const reached = new Promise((arrived) => (atLastStep = () => new Promise((release) => arrived(release))));
    const run = await stage.begin(workflow());
    const release = await reached;
    atLastStep = () => Promise.resolve();
    await server.restart('SIGKILL');
    release();
    expect(await server.wait(run)).toMatchObject({ status: 'completed', total_tokens: 3300 });
    expect(requests).toHaveLength(4);
  });

  test('its commands are held to the limits on scripts', async () => {
    expect(await stage.run(workflow().replace('Make a file.', 'Fill the disk.'))).toMatchObject({
      fail_reason: 'limit_exceeded',
      error: expect.stringContaining('PINRUN_SCRIPT_DISK'),
    });
  });
});

test('if it is not installed, the block says how to install it', async () => {
  const stage = await ownStage({ env: { ...env, PINRUN_CLAUDE_PATH: join(directory, 'absent') } });
  expect((await stage.run(workflow())).error).toContain('npm install -g @anthropic-ai/claude-code');
});
