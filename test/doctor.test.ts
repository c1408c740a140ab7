import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ownStage, scratch } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { ModelServer } from './support/model-server.js';
import { Repo } from './support/repo.js';

const FILES = { 'workflows/a.yaml': 'blocks:\n  a: { type: linear, prompt: x }' };
const NO_CLAUDE = { PINRUN_CLAUDE_PATH: '/nonexistent' };

test('doctor says what is missing, and makes no store', async () => {
  const { path } = Repo.create(scratch(), FILES);
  const [without, set] = await Promise.all([
    pinrun(path, ['doctor'], NO_CLAUDE),
    pinrun(path, ['doctor'], { ...NO_CLAUDE, PINRUN_MODEL: 'offline/echo' }),
  ]);
  expect([without.code, set.code]).toEqual([1, 0]);
  expect(without.stdout).toMatch(/✗ Needs +a: no default model is set; set PINRUN_MODEL/);
  expect([set.stdout, existsSync(join(path, '.git/pinrun'))]).toEqual([
    expect.stringMatching(/✓ Store +SQLite/),
    false,
  ]);
});

test('doctor calls a model only with --probe, and a failed probe sets the exit code', async () => {
  const { path } = Repo.create(scratch(), FILES);
  const model = await new ModelServer().start();
  onTestFinished(() => model.stop());
  model.on('', (call) => call.refuse(401, 'Wrong key'));
  const env = { ...NO_CLAUDE, ...model.env };
  const [plain, probed] = await Promise.all([
    pinrun(path, ['doctor'], env),
    pinrun(path, ['doctor', '--probe'], env),
  ]);
  expect([plain.code, probed.code, model.calls.length]).toEqual([0, 1, 1]);
  expect(probed.stdout).toMatch(
    /✗ Probe +openai\/gpt-4.1-mini \(default\).*\n.*Wrong key; check OPENAI_API_KEY/,
  );
});

test('doctor fetches a remote, and keeps nothing of it', async () => {
  const { path } = Repo.create(scratch(), FILES);
  const here = scratch();
  const env = { ...NO_CLAUDE, PINRUN_MODEL: 'offline/echo' };
  const good = await pinrun(here, ['doctor', '--repo', `file://${path}`], env);
  const gone = await pinrun(here, ['doctor', '--repo', `file://${path}/gone`], env);
  expect(good).toMatchObject({ code: 0, stdout: expect.stringMatching(/✓ Workflows +1 workflow/) });
  expect(gone).toMatchObject({ code: 1, stdout: expect.stringMatching(/✗ Repository .*cannot be fetched/) });
  expect(readdirSync(here)).toEqual([]);
});

test('doctor opens the store', async () => {
  const { path } = Repo.create(scratch(), FILES);
  mkdirSync(join(path, '.git/pinrun'));
  writeFileSync(join(path, '.git/pinrun/pinrun.db'), 'not a store'.repeat(100));
  expect(await pinrun(path, ['doctor'], { ...NO_CLAUDE, PINRUN_MODEL: 'offline/echo' })).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/✗ Store .*is damaged/),
  });
});

test("with a server up, doctor gives its model and settings, not the shell's, and no value of a secret", async () => {
  const { server, model, data, directory } = await ownStage({
    files: FILES,
    config: `secrets: { DB_PASSWORD: {}, STRONG: {} }
models: { fast: openai/gpt-4.1-mini }
providers:
  aws: { type: bedrock, base_url: "http://127.0.0.1:9?key=k3J9x0Qp7Lm2", api_key_env: STRONG }
  gcp: { type: vertex }`,
    env: {
      ...NO_CLAUDE,
      PINRUN_MODEL: 'offline/echo',
      PINRUN_MAX_CONCURRENT_RUNS: '7',
      PINRUN_SCRIPT_MEMORY: '2g',
      DB_PASSWORD: 'postgres',
      STRONG: 'k3J9x0Qp7Lm2',
    },
  });
  model.on('', (call) =>
    call.results.length > 0
      ? call.answer({ celsius: 21 })
      : call.callTools(['get_temperature', { city: 'Oslo' }]),
  );
  await server.get('/api/doctor');
  expect(model.calls).toEqual([]);
  const { code, stdout } = await pinrun(directory, ['doctor', '--probe', '--data', data], {
    PINRUN_MODEL: 'other/model',
  });
  expect(code).toBe(0);
  expect(stdout).toMatch(/PINRUN_MAX_CONCURRENT_RUNS=7[^]*✓ Model +offline\/echo/);
  expect(stdout).toMatch(
    /✓ Provider +aws: bedrock at 127.0.0.1:9, with STRONG\n· Provider +.*"gcp" has no credentials/,
  );
  expect(stdout).toMatch(/✓ Scripts +each may use 2 GiB of memory, 10 GiB of disk and 1024 processes/);
  expect(stdout).toMatch(/✓ Probe +openai\/gpt-4.1-mini \(fast\).*\n +works: reached, tool call, JSON/);
  for (const text of [stdout, server.output]) {
    expect(text.match(/The secret \w+ is an ordinary word/g)).toEqual([
      'The secret DB_PASSWORD is an ordinary word',
    ]);
    expect(text).not.toMatch(/postgres|k3J9x0Qp7Lm2/);
  }

  writeFileSync(join(data, 'config.yaml'), 'providers: { openai: { type: openai, limitz: {} } }');
  expect(JSON.stringify(await server.get('/api/doctor'))).toMatch(
    /"fault".{0,200}stay as they were.*did you mean ."limits/,
  );

  const { token } = await server.post('/api/tokens', { name: 'reader', scopes: ['read'] });
  const asReader = await pinrun(directory, ['doctor', '--probe'], {
    PINRUN_URL: server.url,
    PINRUN_TOKEN: token,
  });
  expect(asReader.stdout).toMatch(/✓ Model +offline\/echo[^]*· Settings .*admin[^]*✗ Probe .*admin/);
  expect([asReader.code, model.calls.length]).toEqual([1, 2]);
});
