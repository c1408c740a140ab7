import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LLMock } from '@copilotkit/aimock';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { scratch } from './fixtures.js';
import { Repo, finish } from './support/repo.js';
import { Server } from './support/server.js';

const KEY = 'sk-main-job-7d41c0';
const RESEARCH = readFileSync('workflows/research.yaml', 'utf8');

test('the curl line that the demo prints runs the research example, with no key', async () => {
  const server = await new Server({ args: ['--demo'], cwd: scratch() }).start();
  onTestFinished(() => server.stop());
  expect(server.output).toContain(`git clone ${server.url}/git`);

  const { stdout } = await finish('sh', ['-c', /curl .*/.exec(server.output)[0]], '/');
  const run = JSON.parse(stdout);
  expect(run).toMatchObject({ status: 'completed', source: 'api', branch: 'main', total_cost_usd: 0 });
  expect((await server.nodes(run)).brief.model).toBe('offline/echo');

  const many = await server.run('research-many', { topics: ['tides', 'wind'] });
  expect(many.outputs.briefs.map((brief) => brief.topic)).toEqual(['tides', 'wind']);
  expect((await server.run('hello')).outputs.greeting).toContain('Greet world');
  const written = await server.run('write-and-review', { assignment: 'A note on tides.' });
  await server.post(`/api/runs/${written.id}/approvals/sign_off`, { approved: true });
  expect((await server.wait(written)).outputs.page).toContain('A note on tides.');
});

// USD for a call of 1,000 prompt and 100 completion tokens, from the providers' price lists.
describe.each([
  { provider: 'OPENAI', model: 'openai/gpt-4.1-mini', callCost: 0.00056 },
  { provider: 'ANTHROPIC', model: 'anthropic/claude-haiku-4-5', callCost: 0.0015 },
])('with $model', ({ provider, model, callCost }) => {
  const mock = new LLMock({ port: 0, host: '127.0.0.1', auth: { apiKeys: [KEY] } });
  const prompts: string[] = [];
  let holding;

  /** Keeps the next prompt that starts so unanswered. Settles once it has come, with the means to let it go. */
  const hold = (start) => new Promise((arrived) => (holding = { start, arrived }));

  beforeAll(async () => {
    mock.on({ predicate: () => true }, async ({ messages }) => {
      const prompt = messages.at(-1).content;
      prompts.push(prompt);
      if (holding && prompt.startsWith(holding.start)) {
        const { arrived } = holding;
        holding = undefined;
        await new Promise((release) => arrived(release));
      }
      const content = prompt.startsWith('Does the brief')
        ? '{"reason": "It does.", "pass": true}'
        : `Re: ${prompt.split('\n')[0]}`;
      return {
        content,
        usage: { prompt_tokens: 1000, completion_tokens: 100, input_tokens: 1000, output_tokens: 100 },
      };
    });
    await mock.start();
  });
  afterAll(() => mock.stop());

  test('a workflow is run, pushed, simulated, and survives kill -9', async () => {
    const directory = scratch();
    const env = { [`${provider}_API_KEY`]: KEY, [`${provider}_BASE_URL`]: mock.url, PINRUN_MODEL: model };
    const server = await new Server({ args: ['--demo'], cwd: directory, env }).start();
    onTestFinished(() => server.stop('SIGKILL'));
    const research = (topic, query = '') =>
      server.post(`/api/workflows/research/runs${query}`, { inputs: { topic } });
    const childOf = async (run) => (await server.list(`/api/runs/${run.id}/children`))[0];
    const clone = await Repo.clone(`${server.url}/git`, join(directory, 'clone'));
    const first = clone.head;

    const run = await research('tides', '?wait=60');
    expect(run).toMatchObject({
      status: 'completed',
      commit_sha: first,
      total_tokens: 4400,
      unpriced_calls: 0,
    });
    expect(run.total_cost_usd).toBeCloseTo(4 * callCost, 9);
    expect(run.outputs).toEqual({ brief: 'Re: Write a brief of 300 words.' });
    const nodes = await server.nodes(run);
    expect(Object.keys(nodes)).toEqual([
      'angles',
      'angles[facts]',
      'angles[risks]',
      'brief',
      'review',
      'publish',
    ]);
    expect(nodes.review).toMatchObject({
      model,
      exit_handle: 'pass',
      cost_usd: callCost,
      tokens: { prompt: 1000, completion: 100, total: 1100 },
    });
    expect(await childOf(run)).toMatchObject({
      id: nodes.publish.child_run_id,
      parent_run_id: run.id,
      root_run_id: run.id,
      depth: 1,
      commit_sha: first,
    });

    // A push while a run is under way.
    const held = hold('Write a brief');
    const underWay = await research('wind');
    const release = await held;
    const publish = readFileSync(join(clone.path, 'workflows/publish.yaml'), 'utf8');
    const second = clone.commit({ 'workflows/publish.yaml': publish.replace('Made by', 'Written by') });
    expect((await clone.push()).code).toBe(0);
    const next = await research('sun', '?wait=60');
    release();
    await server.wait(underWay);
    expect(await childOf(next)).toMatchObject({
      commit_sha: second,
      outputs: { page: expect.stringContaining('Written by') },
    });
    expect(await childOf(underWay)).toMatchObject({
      commit_sha: first,
      outputs: { page: expect.stringContaining('Made by') },
    });

    // A broken push.
    clone.commit({ 'workflows/research.yaml': RESEARCH.replace('needs: [angles]', 'needs: [angels]') });
    const refused = await clone.push();
    expect(refused.code).toBe(1);
    expect(refused.stderr).toContain(
      'workflows/research.yaml:17:13: unknown block "angels" in needs; did you mean "angles"?',
    );

    // A draft.
    const draft = await server.post('/api/git/sim-branch', {
      workflow_id: 'research',
      yaml_content: RESEARCH.replace('Write a brief', 'Write a poem'),
    });
    expect(draft.branch).toMatch(/^sim\/research\/\d{8}\/[\da-f]{5}$/);
    const simulation = await server.post('/api/runs?wait=60', {
      workflow_id: 'research',
      inputs: { topic: 'rain' },
      branch: draft.branch,
    });
    expect(simulation).toMatchObject({
      source: 'simulation',
      commit_sha: draft.commit_sha,
      outputs: { brief: 'Re: Write a poem of 300 words.' },
    });
    expect(clone.git('ls-remote', 'origin', 'main')).toContain(second);

    // A crash.
    const heldAgain = hold('Does the brief');
    prompts.length = 0;
    const crashed = await research('snow');
    const releaseAgain = await heldAgain;
    await server.restart('SIGKILL');
    releaseAgain();
    expect(await server.wait(crashed)).toMatchObject({ status: 'completed', total_tokens: 4400 });
    expect(prompts.map((prompt) => prompt.slice(0, 10)).toSorted()).toEqual([
      'Does the b',
      'Does the b',
      'What could',
      'What is kn',
      'Write a br',
    ]);
  });

  test('a wrong key fails the run at once, and the error names the setting', async () => {
    const directory = scratch();
    writeFileSync(
      join(directory, 'env'),
      `${provider}_API_KEY=wrong\n${provider}_BASE_URL=${mock.url}\nPINRUN_MODEL=${model}\n`,
    );
    const server = await new Server({ args: ['--demo', '--env-file', 'env'], cwd: directory }).start();
    onTestFinished(() => server.stop('SIGKILL'));
    const run = await server.run('hello');
    expect(run).toMatchObject({
      fail_reason: 'not_configured',
      error: expect.stringContaining(`check ${provider}_API_KEY`),
    });
    expect((await server.nodes(run)).greet.attempt).toBe(1);
  });
});
