import { expect, test } from 'vitest';
import { ownStage } from './fixtures.js';
import { CrashLoad } from './support/crash-load.js';
import { finish } from './support/repo.js';

test(
  'twenty kills under a mixed load lose no run, and repeat only calls in flight',
  { timeout: 180_000 },
  async () => {
    const report = await new CrashLoad().run(20, 1);
    expect(report.faults).toEqual([]);
    expect(Math.min(report.hostKills, report.workerKills, report.runs)).toBeGreaterThan(4);
  },
);

test(
  'a run that kills the server at every start is failed and can be resumed, and the run beside it completes',
  { timeout: 120_000 },
  async () => {
    const stage = await ownStage();
    const { server, model } = stage;
    const ask = (prompt) => `blocks:\n  a: { type: linear, prompt: ${prompt} }`;
    model.hold('innocent');
    model.hold('deadly');
    const innocent = await stage.begin(ask('innocent'));
    await model.call('innocent');
    const culprit = await stage.begin(ask('deadly'));

    const crashes = 8;
    for (let count = 1; count <= crashes; count++) {
      await model.call('deadly', count);
      if (count === crashes) model.on('innocent', (call) => call.answer('at last'));
      await server.restart('SIGKILL');
    }
    expect(await server.wait(culprit)).toMatchObject({
      fail_reason: 'crash_loop',
      error: expect.stringContaining(`crashed ${crashes} times`),
    });
    expect((await server.wait(innocent)).status).toBe('completed');
    model.on('deadly', (call) => call.answer('mended'));
    expect((await server.post(`/api/runs/${culprit.id}/resume?wait=60`, {})).status).toBe('completed');
  },
);

test('while the store cannot grow, new runs get 503; then work goes on, and nothing is lost or paid for twice', async () => {
  const stage = await ownStage();
  const { server, model } = stage;
  const limitFiles = async (bytes) =>
    expect(await finish('prlimit', [`--pid=${server.pid}`, `--fsize=${bytes}:`], '/')).toMatchObject({
      code: 0,
    });
  const id = stage.add(
    'blocks:\n  a: { type: linear, prompt: first }\n  b: { type: linear, needs: a, prompt: "then {{ upstream }}" }\noutputs: { b: "{{ blocks.b.output }}" }',
  );
  const start = () => server.request('POST', '/api/runs', { workflow_id: id, inputs: {} });
  model.on('first', (call, count) => count > 1 && call.answer('later'));
  const run = await server.begin(id);
  const call = await model.call('first');

  await limitFiles(1);
  expect((await start()).body).toMatchObject({
    status_code: 503,
    error: expect.stringContaining('free some disk space'),
  });
  call.answer('kept');
  await expect.poll(async () => (await server.request('GET', '/health')).status).toBe(503);
  expect((await start()).status).toBe(503);
  expect((await server.list('/api/runs')).map((each) => each.id)).toEqual([run.id]);
  expect(model.callsOf('then')).toEqual([]);

  await limitFiles('unlimited');
  expect((await server.wait(run)).outputs).toEqual({ b: 'THEN KEPT' });
  expect(model.calls).toHaveLength(2);
  expect((await start()).status).toBe(200);
});
