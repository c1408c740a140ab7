import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sharedPostgres, sharedStage, site } from './fixtures.js';

const MB = 1_000_000;
const web = await site();
const postgres = await sharedPostgres();
const env = {
  NODE_OPTIONS: '--max-old-space-size=160',
  PINRUN_HTTP_URL_ALLOWLIST: web.host,
  PINRUN_MAX_BODY_BYTES: String(2 * MB),
};
const megabyte = (label) => `${label} `.padEnd(MB, 'x');
web.routes.set('/page', (response, { url }) =>
  response.setHeader('content-type', 'text/plain').end(megabyte(url)),
);

/** Fetches pages and keeps only their sizes and their beginnings, waits for an approval, and reads the first again. */
const pagesWorkflow = (count, parallel) => `blocks:
  first: { type: http, url: "${web.url}/page?first" }
  pages:
    type: loop
    each: "{{ (1..${count}) }}"
    parallel: ${parallel}
    blocks:
      page: { type: http, url: "${web.url}/page?n={{ loop.item }}" }
      size: { type: value, needs: page, value: "{{ blocks.page.output | size }}" }
      title: { type: value, needs: page, value: "page {{ blocks.page.output | slice: 0, 40 }}" }
    output: "{{ blocks.size.output }}"
  ok: { type: approval, needs: [first, pages], message: Go on? }
outputs:
  total: "{{ blocks.pages.output | sum }}"
  first: "{{ blocks.first.output | slice: 0, 11 }}"`;

/** Reads a response without keeping it, and returns its size and its last characters. */
async function drain(url) {
  let bytes = 0;
  let last = Buffer.alloc(0);
  for await (const chunk of (await fetch(url)).body) {
    bytes += chunk.length;
    last = Buffer.concat([last, chunk.subarray(-20)]).subarray(-20);
  }
  return { bytes, end: last.toString() };
}

async function pauseRecoverAndResume({ server }, run, count) {
  expect((await server.wait(run)).status).toBe('paused');
  await server.restart();
  await server.post(`/api/runs/${run.id}/approvals/ok`, { approved: true });
  const outputs = { total: count * MB, first: '/page?first' };
  expect(await server.wait(run)).toMatchObject({ status: 'completed', outputs });
  expect(await server.post(`/api/runs/${run.id}/resume?wait=120`, {})).toMatchObject({
    status: 'completed',
    outputs,
  });
}

describe('on SQLite, with a heap of 160 MB', () => {
  const stage = sharedStage({ env });
  const { server } = stage;
  const storeBytes = () =>
    ['pinrun.db', 'pinrun.db-wal'].reduce((sum, name) => sum + statSync(join(stage.data, name)).size, 0);

  test('a value of 1 MB that passes through 100 blocks is stored once', async () => {
    const blocks = Array.from({ length: 100 }, (_, index) => {
      const previous = index === 0 ? 'inputs.text' : `blocks.b${index - 1}.output.text`;
      const needs = index === 0 ? '' : `needs: b${index - 1},`;
      return `  b${index}: { type: value, ${needs} value: { index: ${index}, text: "{{ ${previous} }}" } }`;
    });
    const before = storeBytes();
    const run = await stage.run(
      `inputs: { text: {} }
blocks:\n${blocks.join('\n')}
  ok: { type: approval, needs: b99, message: Go on? }
outputs: { text: "{{ blocks.b99.output.text }}" }`,
      { text: megabyte('once') },
    );
    await server.post(`/api/runs/${run.id}/approvals/ok`, { approved: true });
    expect((await server.wait(run)).outputs.text === megabyte('once')).toBe(true);
    expect(storeBytes() - before).toBeLessThan(5 * MB);
  });

  test('1,000 pages of 1 MB are fetched across a crash, and the run pauses, recovers and resumes', async () => {
    const fetchedBefore = web.requests.length;
    const run = await stage.begin(pagesWorkflow(1000, 4));
    await expect.poll(() => web.requests.length, { timeout: 120_000 }).toBeGreaterThan(fetchedBefore + 300);
    await server.restart();
    await pauseRecoverAndResume(stage, run, 1000);
    // Only the requests that were in flight at the crash are repeated.
    expect(web.requests.length - fetchedBefore).toBeLessThanOrEqual(1001 + 4);

    const { items } = await server.get(`/api/runs?workflow_id=${run.workflow_id}`);
    for (const { id } of items) await server.request('DELETE', `/api/runs/${id}`);
    expect(storeBytes()).toBeLessThan(20 * MB);
  }, 300_000);

  test('a large run is listed in short pages, exported as a stream, and backtested', async () => {
    const yaml = pagesWorkflow(200, 200).replace(/ {2}ok:.*\n/, '');
    const run = await stage.run(yaml);
    const path = `${server.url}/api/runs/${run.id}`;
    for (const list of ['nodes', 'events']) {
      const { items, next_cursor } = await server.get(`/api/runs/${run.id}/${list}?limit=500`);
      expect([JSON.stringify(items).length < 6 * MB, next_cursor]).toEqual([true, expect.any(String)]);
    }
    expect(await drain(`${path}/report`)).toEqual({
      bytes: expect.toSatisfy((bytes) => bytes > 400 * MB),
      end: expect.stringMatching(/"children":\[\]}$/),
    });
    expect((await drain(`${path}/state`)).bytes).toBeGreaterThan(200 * MB);
    expect((await drain(`${path}/events`)).bytes).toBeGreaterThan(200 * MB);

    const { branch } = await server.post('/api/git/sim-branch', {
      workflow_id: run.workflow_id,
      yaml_content: yaml.replace('page {{ blocks.page.output | slice: 0, 40 }}', '{{ blocks.page.output }}'),
    });
    const { id } = await server.post(`/api/workflows/${run.workflow_id}/backtests`, { branch });
    const [{ status_after, differences }] = (await server.get(`/api/backtests/${id}?wait=120`)).cases;
    expect([status_after, differences.length, differences.at(-1).after.output]).toEqual([
      'completed',
      200,
      '(1000002 bytes, too large for the report)',
    ]);
  }, 300_000);

  test('120 runs with an input of 1 MB are listed in pages that end early, and none is missed', async () => {
    const id = stage.add('inputs: { text: {} }\nblocks: { v: { type: value, value: 1 } }');
    const started = [];
    for (let index = 0; index < 120; index++)
      started.push((await server.begin(id, { text: megabyte(index) })).id);
    expect((await server.get(`/api/runs?limit=500&workflow_id=${id}`)).items).toHaveLength(5);
    const listed = await server.list(`/api/runs?workflow_id=${id}`);
    expect(listed.map((run) => run.id)).toEqual(started.toReversed());
  });
});

describe('on PostgreSQL, with a heap of 160 MB', () => {
  const stage = sharedStage({
    env: { ...env, PINRUN_MAX_RUN_BYTES: '256MiB' },
    database: () => postgres.newDatabase(),
  });

  test('250 pages of 1 MB are fetched, and the run pauses, recovers and resumes', async () => {
    await pauseRecoverAndResume(stage, await stage.begin(pagesWorkflow(250, 4)), 250);
  }, 300_000);

  test('a run that makes values faster than they are stored fails at PINRUN_MAX_RUN_BYTES', async () => {
    const run = await stage.run(
      `inputs: { text: {} }
blocks:
  all:
    type: loop
    each: "{{ (1..1000) }}"
    blocks: { v: { type: value, value: "{{ loop.item }}{{ inputs.text }}" } }
    output: 1`,
      { text: megabyte('many') },
    );
    expect([run.fail_reason, run.error]).toEqual([
      'limit_exceeded',
      expect.stringContaining('more than 256 MiB'),
    ]);
  }, 300_000);
});
