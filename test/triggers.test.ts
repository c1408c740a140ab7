import { createHmac } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Runtime, readSettings } from '#host';
import { scratch, sharedStage } from './fixtures.js';
import { Repo } from './support/repo.js';

const workflow = (trigger, { enabled = true, block = '{ type: value, value: 1 }' } = {}) => ({
  'workflows/w.yaml': `enabled: ${enabled}\ninputs: { note: { default: none } }\ntriggers:\n  t: ${trigger}\nblocks:\n  a: ${block}`,
});

/** A host whose schedules see only the times that the test gives them. */
async function hostWithClock(files) {
  const repo = Repo.create(join(scratch(), 'repo'), files);
  const open = async () => {
    const opened = await Runtime.open(readSettings({ PINRUN_SANDBOX: 'off', PINRUN_LOG_LEVEL: 'warn' }), {
      repo: repo.path,
    });
    opened.serveOwnRunsOnly();
    return opened;
  };
  let runtime = await open();
  const close = () => runtime.stop().then(() => runtime.close());
  onTestFinished(close);
  const runs = async () => (await runtime.services.reader.list({ limit: 500 })).items;
  /** Gives those of the times at which a run started. */
  const at = async (...times) => {
    const fired = [];
    for (const time of times) {
      const before = (await runs()).length;
      await runtime.services.schedules.tick(Date.parse(`2027-${time}Z`));
      for (const run of (await runs()).toReversed().slice(before))
        fired.push((await runtime.services.feed.wait(run.id, 30)) && time);
    }
    return fired;
  };
  return { repo, runs, at, restart: async () => (await close(), (runtime = await open())) };
}

const halfHours = (from, count) =>
  Array.from({ length: count }, (_, index) =>
    new Date(Date.parse(`2027-${from}Z`) + index * 1_800_000).toISOString().slice(5, 16),
  );

describe('schedules', () => {
  test.each([
    ['forward', '03-27T00:00', ['03-27T01:30', '03-28T01:30', '03-29T00:30']],
    ['back', '10-30T00:00', ['10-30T00:30', '10-31T00:30', '11-01T01:30']],
  ])('02:30 in Berlin fires once a day when the clocks go %s', async (_way, from, expected) => {
    const { at } = await hostWithClock(workflow('{ cron: "30 2 * * *", timezone: Europe/Berlin }'));
    expect(await at(...halfHours(from, 110))).toEqual(expected);
  });

  test('firings missed while down become one, and none repeats after a restart or when the clock is set back', async () => {
    const { at, restart, runs } = await hostWithClock(workflow('{ every: 1h, inputs: { note: hourly } }'));
    expect(await at('01-01T00:30', '01-01T01:00')).toEqual(['01-01T01:00']);
    await restart();
    expect(await at('01-01T01:00', '01-01T00:10', '01-01T01:00')).toEqual([]);
    await restart();
    expect(await at('01-01T09:30', '01-01T09:31', '01-01T10:00')).toEqual(['01-01T09:30', '01-01T10:00']);
    expect((await runs())[0]).toMatchObject({ source: 'schedule', inputs: { note: 'hourly' } });
  });

  test('a firing that is missed while the file is no YAML is made up for', async () => {
    const files = workflow('{ at: "2027-03-01T09:00:00Z" }');
    const { at, repo } = await hostWithClock(files);
    await at('03-01T08:00');
    repo.commit({ [Object.keys(files)[0]]: 'blocks: [' });
    expect(await at('03-01T10:00')).toEqual([]);
    repo.commit(files);
    expect(await at('03-01T11:00')).toEqual(['03-01T11:00']);
  });

  test('at fires once, also if the server was down then', async () => {
    const { at, restart } = await hostWithClock(workflow('{ at: "2027-03-01T10:00:00+01:00" }'));
    expect(await at('03-01T08:59')).toEqual([]);
    await restart();
    expect(await at('03-02T00:00', '03-03T00:00')).toEqual(['03-02T00:00']);
  });

  test.each([
    ['skip', 1],
    ['allow', 2],
  ])('with overlap: %s, two firings over an unfinished run start %i', async (overlap, count) => {
    const { at } = await hostWithClock(
      workflow(`{ every: 1h, overlap: ${overlap} }`, { block: '{ type: approval }' }),
    );
    expect(await at('01-01T00:30', '01-01T01:00', '01-01T02:00')).toHaveLength(count);
  });

  test('a commit that changes or disables a trigger takes effect before its next firing, which runs the new main', async () => {
    const { at, repo, runs } = await hostWithClock(workflow('{ every: 1h }'));
    await at('01-01T00:30');
    const sha = repo.commit(workflow('{ every: 2h }'));
    expect(await at('01-01T01:00', '01-01T02:00')).toEqual(['01-01T02:00']);
    expect((await runs())[0].commit_sha).toBe(sha);
    repo.commit(workflow('{ every: 2h }', { enabled: false }));
    expect(await at('01-01T04:00')).toEqual([]);
    repo.commit(workflow('{ every: 2h }'));
    expect(await at('01-01T05:00', '01-01T06:00')).toEqual(['01-01T06:00']);
  });
});

describe('on a server', () => {
  const KEY = 'hook-key';
  const { server, repo } = sharedStage({
    env: { HOOK: KEY },
    files: workflow(
      `{ webhook: { secret: HOOK }, when: "body.action == 'opened'", inputs: { note: "{{ body.issue.title }} {{ headers['x-github-event'] }}" } }`,
    ),
  });
  const deliver = (body, delivery, key = KEY, path = 'w/t') =>
    server.request('POST', `/api/hooks/${path}`, body, {
      'x-hub-signature-256': `sha256=${createHmac('sha256', key).update(body).digest('hex')}`,
      'x-github-delivery': delivery,
      'x-github-event': 'issues',
      origin: 'https://forge.example',
    });
  const OPENED = '{ "action": "opened",  "issue": { "title": "é {{ x }}" } }';

  test('a signed webhook starts one run for each delivery, as JSON or as a form', async () => {
    const [first, again, form] = await Promise.all([
      deliver(OPENED, 'd1'),
      deliver(OPENED, 'd1'),
      deliver(`payload=${encodeURIComponent(OPENED)}`, 'd2'),
    ]);
    expect(first.body).toMatchObject({
      id: again.body.id,
      source: 'webhook',
      inputs: { note: 'é {{ x }} issues' },
    });
    expect(form.body.inputs).toEqual(first.body.inputs);
  });

  test('others start none', async () => {
    const answers = [
      await deliver(OPENED, 'd3', 'wrong'),
      await deliver('{"action": "closed"}', 'd4'),
      await deliver('{"action": "opened"}', 'd5'),
      await deliver('{', 'd6'),
      await deliver(OPENED, 'd7', KEY, 'w/other'),
    ];
    expect(answers.map(({ status }) => status)).toEqual([401, 202, 422, 422, 404]);
    expect(await server.list('/api/runs')).toHaveLength(2);
  });

  test('a schedule fires by the real clock, and its next firing is shown', async () => {
    repo.commit(workflow('{ every: 1s }'));
    expect((await server.get('/api/workflows/w')).triggers).toEqual([
      { name: 't', kind: 'every', next_firing_at: expect.stringMatching(/\.000Z$/) },
    ]);
    await expect.poll(() => server.list('/api/runs?source=schedule'), { timeout: 20_000 }).not.toEqual([]);
  });
});
