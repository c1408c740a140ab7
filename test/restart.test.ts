import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SqliteConnection } from '#store';
import { sharedStage } from './fixtures.js';
import { pinrun } from './support/cli.js';
import { descendants, isAlive, workersOf } from './support/processes.js';
import { Server } from './support/server.js';

const stage = sharedStage({ env: { PINRUN_STOP_GRACE: '1h' } });
const { server, model } = stage;
const chain = (name, workflowKeys = '', blockKeys = '') => `${workflowKeys}
blocks:
  a: { type: linear, prompt: ${name} first }
  b: { type: linear, needs: a, prompt: ${name} second${blockKeys} }
outputs: { b: "{{ blocks.b.output }}" }`;

test('after kill -9 each run goes on as its on_restart says, and no process is left', async () => {
  const names = ['plain', 'strict-run', 'strict-block'];
  for (const name of names) model.on(`${name} second`, (call, count) => count > 1 && call.answer('again'));
  const plain = await stage.begin(chain('plain'));
  const strictRun = await stage.begin(chain('strict-run', 'on_restart: fail'));
  const strictBlock = await stage.begin(chain('strict-block', '', ', on_restart: fail'));
  await Promise.all(names.map((name) => model.call(`${name} second`)));
  const children = descendants(server.pid);

  await server.restart('SIGKILL');
  expect(children.length).toBeGreaterThan(3);
  expect(children.filter(isAlive)).toEqual([]);
  expect(await server.get(`/api/runs/${strictRun.id}`)).toMatchObject({
    status: 'failed',
    error: 'API server restarted during execution',
  });
  expect(await server.wait(strictBlock)).toMatchObject({ fail_reason: 'interrupted', failed_node_id: 'b' });
  expect((await server.wait(plain)).outputs).toEqual({ b: 'again' });
  expect(names.map((name) => model.callsOf(name).length)).toEqual([3, 2, 2]);
  expect(await server.events(plain, 'run.recovered')).toHaveLength(1);
});

test('a stop lets a call in flight end, starts nothing new, and leaves the run to resume', async () => {
  model.hold('term first');
  const run = await stage.begin(chain('term'));
  const call = await model.call('term first');
  // Two signals that arrive together, as from a terminal and from npm, are one request.
  process.kill(server.pid, 'SIGINT');
  const stopped = server.stop('SIGTERM');
  await expect
    .poll(() => server.output)
    .toContain('waiting up to 1h (PINRUN_STOP_GRACE) for 1 running block.');
  expect((await server.request('GET', '/health')).status).toBe(503);
  call.answer('in time');
  expect(await stopped).toBe(0);
  expect(model.callsOf('term')).toHaveLength(1);

  await server.start();
  expect((await server.wait(run)).outputs).toEqual({ b: 'TERM SECOND' });
  expect(model.callsOf('term')).toHaveLength(2);
  expect(server.output).not.toContain('"level":"error"');
});

test('a second signal cuts the wait short, and the stop is still clean', async () => {
  model.on('cut first', (call, count) => count > 1 && call.answer('again'));
  const run = await stage.begin(chain('cut'));
  const call = await model.call('cut first');
  expect(await server.stopAtOnce()).toBe(0);
  expect(await call.wasCut).toBe(true);
  expect(server.output).toContain('cutting off 1 running block,');
  expect(existsSync(join(stage.data, 'stopped'))).toBe(true);

  await server.start();
  expect((await server.wait(run)).status).toBe('completed');
});

test('SIGTERM keeps the result of JavaScript that ends in its time of grace', async () => {
  const run = await stage.begin(`blocks:
  busy:
    type: code
    on_restart: fail
    code: "export default () => { for (const end = Date.now() + 700; Date.now() < end; ); }"
  after: { type: shell, needs: busy, run: "true" }`);
  await server.event(run, 'node.started', 'busy');
  await server.restart('SIGTERM');
  expect((await server.wait(run)).status).toBe('completed');
});

test('a lost worker is retried, and is served the answer that was already paid for', async () => {
  model.hold('lost second');
  const run = await stage.begin(chain('lost'));
  const call = await model.call('lost second');
  const workers = workersOf(server.pid);
  for (const pid of workers) process.kill(pid, 'SIGKILL');
  await expect.poll(() => workers.some(isAlive)).toBe(false);
  call.answer('paid once');
  expect((await server.wait(run)).outputs).toEqual({ b: 'paid once' });
  expect(await server.events(run, 'node.retried')).toMatchObject([
    { payload: { error_code: 'worker_lost' } },
  ]);
  expect(model.callsOf('lost second')).toHaveLength(1);
});

test('timers, deadlines, approvals and early signals outlive a restart', async () => {
  model.on('limited', (call, count) =>
    count === 1 ? call.refuse(429, 'later', { 'retry-after': '2' }) : call.answer('ok'),
  );
  const asking = await stage.run(
    'blocks:\n  ok: { type: approval }\n  s: { type: wait, needs: ok, signal: go }\noutputs: { s: "{{ blocks.s.output }}" }',
  );
  await server.post(`/api/runs/${asking.id}/signals/go`, { data: 7 });
  const retrying = await stage.begin(
    'blocks:\n  a: { type: linear, prompt: limited, retry: { attempts: 2 } }',
  );
  await server.event(retrying, 'node.retried');
  const sleeping = await stage.begin('blocks:\n  w: { type: wait, for: 2s }');
  const expiring = await stage.run('blocks:\n  ok: { type: approval, timeout: 2s }');
  const overdue = await stage.run('timeout: 500ms\nblocks:\n  ok: { type: approval }');

  await server.restart('SIGKILL');
  const lasted = async (run, type) =>
    Date.parse((await server.event(run, type)).timestamp) - Date.parse(run.created_at);
  expect(await lasted(sleeping, 'run.completed')).toBeGreaterThanOrEqual(2000);
  expect(await lasted(retrying, 'run.completed')).toBeGreaterThanOrEqual(2000);
  expect((await server.event(expiring, 'run.failed')).payload).toMatchObject({
    fail_reason: 'timeout',
    failed_node_id: 'ok',
  });
  expect((await server.event(overdue, 'run.failed')).payload).toMatchObject({
    fail_reason: 'timeout',
    failed_node_id: null,
  });
  expect(await server.list('/api/approvals')).toMatchObject([{ run_id: asking.id, node_id: 'ok' }]);
  await server.post(`/api/runs/${asking.id}/approvals/ok`, { approved: true });
  expect((await server.wait(asking)).outputs).toEqual({ s: 7 });
});

test('runs whose stored workflow no longer compiles can be read, cancelled and deleted, and block no others', async () => {
  const refused = (yaml) => `description: will be refused\n${yaml}`;
  const single = stage.add(refused('concurrency: 1\nblocks:\n  ok: { type: approval }'));
  const paused = await server.run(single);
  const heldBack = await server.begin(single);
  stage.add('blocks:\n  ok: { type: approval }', 'asks');
  const parents = stage.add(refused('blocks:\n  c: { type: workflow, workflow: asks }'));
  const [local, forced, deleted] = await Promise.all([1, 2, 3].map(() => server.run(parents)));
  model.hold('cut off');
  const running = await stage.begin(refused('blocks:\n  a: { type: linear, prompt: cut off }'));
  await model.call('cut off');
  stage.add('blocks:\n  a: { type: linear, prompt: mended }', running.workflow_id);
  stage.add('concurrency: 1\nblocks:\n  ok: { type: approval }', single);
  const next = await server.begin(single);

  await server.stop('SIGKILL');
  const database = new SqliteConnection(join(stage.data, 'pinrun.db'));
  database.exec(`UPDATE blobs SET content = CAST('retired_key: 1' || char(10) || CAST(content AS text) AS blob)
    WHERE CAST(content AS text) LIKE 'description: will be refused%'`);
  database.close();
  expect(await pinrun(stage.directory, ['cancel', local.id, ...server.options.args])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/cancelled.*retired_key.*undos were skipped/),
  });
  await server.start();

  expect(await server.wait(running)).toMatchObject({ status: 'failed', fail_reason: 'load_failed' });
  const path = `/api/runs/${paused.id}`;
  for (const answer of [
    await server.request('POST', `${path}/approvals/ok`, { approved: true }),
    await server.request('POST', `${path}/signals/go`, {}),
    await server.request('POST', `/api/runs/${running.id}/resume`, {}),
    await server.request('POST', `/api/runs/${running.id}/resume`, { branch: 'main' }),
    await server.request('GET', `${path}/state`),
  ])
    expect(answer.body).toMatchObject({
      status_code: 409,
      error: expect.stringMatching(/retired_key.*Go back/),
    });
  expect(await server.get(`${path}/report`)).toMatchObject({
    run: { status: 'paused' },
    definition: { yaml_content: expect.stringContaining('retired_key'), graph: { blocks: [] } },
    nodes: [{ node_id: 'ok', status: 'paused' }],
  });

  const ended = server.event(paused, 'run.cancelled');
  expect((await server.post(`${path}/cancel`)).status).toBe('cancelled');
  expect((await ended).payload.error).toContain('undos were skipped');
  expect((await server.wait(heldBack)).fail_reason).toBe('load_failed');
  expect((await server.wait(next)).status).toBe('paused');
  await server.post(`/api/runs/${forced.id}/cancel`, { force: true });
  expect(await server.list(`/api/runs/${forced.id}/children`)).toMatchObject([{ status: 'cancelled' }]);
  expect((await server.request('DELETE', `/api/runs/${deleted.id}`)).status).toBe(200);
  expect(await server.list('/api/approvals')).toMatchObject([{ run_id: next.id }]);
});

test('a second server on the same data directory is refused by name', async () => {
  await expect(new Server(server.options).start()).rejects.toThrow(
    `Another Pinrun server (process ${server.pid}) is using ${stage.data}`,
  );
});
