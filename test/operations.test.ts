import { copyFileSync, existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ownStage, sharedPostgres, sharedStage, site } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { Server } from './support/server.js';

const postgres = await sharedPostgres();
const collector = await site();
const FILES = {
  'workflows/child.yaml': 'blocks:\n  ask: { type: linear, prompt: hello }',
  'workflows/parent.yaml':
    'artifacts: note\nblocks:\n  c: { type: workflow, workflow: child }\n  s: { type: shell, needs: c, run: echo kept > note }',
  'workflows/asks.yaml': 'blocks:\n  ok: { type: approval }',
};

describe('on a live server', () => {
  const stage = sharedStage({
    files: FILES,
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_BSP_SCHEDULE_DELAY: '10' },
  });
  const { server, repo } = stage;
  const cli = (args, env?) => pinrun(repo.path, [...args, '--data', stage.data], env);
  let run;
  let paused;

  /** A server on other data shows the finished run as it was, and takes the paused one on. */
  async function carriesOn(data, env = {}) {
    const other = await new Server({ args: ['--repo', repo.path, '--data', data], env }).start();
    onTestFinished(() => other.stop());
    await other.post(`/api/runs/${paused.id}/approvals/ok`, { approved: true });
    return [
      await other.get(`/api/runs/${run.id}/report`),
      await other.get(`/api/runs/${run.id}/artifacts/note`),
      (await other.wait(paused)).status,
      (await other.run('asks')).status,
    ];
  }

  test('logs, metrics and traces tell of a run, and hold no prompt', async () => {
    [run, paused] = [await server.run('parent'), await server.run('asks')];
    const lines = () =>
      server.output
        .split('\n')
        .filter((line) => line.includes(run.id))
        .map((line) => JSON.parse(line));
    await expect.poll(lines).toMatchObject([{ level: 'info', run_id: run.id, status: 'completed' }]);

    const metrics = await server.get('/metrics');
    for (const line of [
      'pinrun_runs{status="paused"} 1',
      'pinrun_run_duration_seconds_count{workflow="parent",source="manual",status="completed"} 1',
      'pinrun_block_duration_seconds_count{type="shell",status="completed"} 1',
      'pinrun_tokens_total{model="openai/gpt-4.1-mini",kind="prompt"} 100',
      'pinrun_cost_usd_total{model="openai/gpt-4.1-mini"} 0.000056',
      'pinrun_queue_wait_seconds_count 2',
      'pinrun_commit_duration_seconds_count',
    ]) {
      expect(metrics).toContain(line);
    }

    const sent = () => collector.requests.map(({ url, body }) => url + body).join();
    await expect.poll(sent, { timeout: 10_000 }).toContain('run parent');
    for (const text of [
      '/v1/traces',
      'run child',
      'block c',
      'chat gpt-4.1-mini',
      'gen_ai.usage.input_tokens',
      'gen_ai.provider.name',
    ])
      expect(sent()).toContain(text);
    expect(sent() + server.output + metrics).not.toMatch(/hello/i);
  });

  test('a backup is restored whole', async () => {
    const [file, data] = ['backup.db', 'restored'].map((name) => join(stage.directory, name));
    expect(await cli(['backup', file])).toMatchObject({ code: 0 });
    expect((await cli(['backup', file])).stderr).toContain('is there already');
    mkdirSync(data);
    copyFileSync(file, join(data, 'pinrun.db'));
    expect(await carriesOn(data)).toEqual([
      await server.get(`/api/runs/${run.id}/report`),
      'kept\n',
      'completed',
      'paused',
    ]);
  });

  test('a SQLite store is copied into PostgreSQL, once', async () => {
    const env = { PINRUN_DATABASE_URL: await postgres.newDatabase() };
    const report = await server.get(`/api/runs/${run.id}/report`);
    expect((await cli(['copy-store'], env)).stderr).toContain('Another Pinrun server');
    await server.stop();
    expect((await cli(['copy-store'], env)).stdout).toBe('Copied 3 runs into PostgreSQL.\n');
    expect((await cli(['copy-store'], env)).stderr).toContain('is in use already');
    expect(await carriesOn(join(stage.directory, 'cluster'), env)).toEqual([
      report,
      'kept\n',
      'completed',
      'paused',
    ]);
  });

  test('a store that a newer release wrote is refused', async () => {
    const database = new DatabaseSync(join(stage.data, 'pinrun.db'));
    database.exec("INSERT INTO migrations (timestamp, name) VALUES (9999999999999, 'Later9999999999999')");
    database.close();
    await expect(server.start()).rejects.toThrow(
      'pinrun: The store was written by a newer release of Pinrun',
    );
  });
});

test('each attempt of a workflow block has a span, for its child to stand under', async () => {
  const own = await ownStage({
    files: {
      'workflows/broken.yaml': 'blocks: { v: { type: value, value: 1, output_schema: { type: string } } }',
    },
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url },
  });
  await own.run(
    'blocks: { twice: { type: workflow, workflow: broken, retry: { attempts: 2, backoff: 1ms, on: [child_failed] } } }',
  );
  await own.server.stop();
  const sent = collector.requests.map(({ body }) => body).join();
  expect([/run broken/g, /block twice/g].map((name) => sent.match(name).length)).toEqual([2, 2]);
});

test('retention removes finished trees with their workspaces, gives the space back, and spares unfinished ones', async () => {
  const stage = await ownStage({ files: FILES, env: { PINRUN_RETENTION: '2s' } });
  const { server, data } = stage;
  const bytes = () =>
    readdirSync(data)
      .filter((name) => name.startsWith('pinrun.db'))
      .reduce((sum, name) => sum + statSync(join(data, name)).size, 0);
  const paused = await server.run('asks');
  const failed = await stage.run(
    'artifacts: big\nblocks:\n  s: { type: shell, run: "head -c 8M /dev/urandom > big; false" }',
  );
  const workspace = join(data, 'workspaces', failed.id);
  expect([bytes() > 8e6, existsSync(workspace)]).toEqual([true, true]);
  await expect.poll(() => [bytes() < 1e6, existsSync(workspace)], { timeout: 20_000 }).toEqual([true, false]);
  expect((await server.list('/api/runs')).map(({ id }) => id)).toEqual([paused.id]);
});
