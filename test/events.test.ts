import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { EventSource } from 'eventsource';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sharedStage } from './fixtures.js';
import { seededRandom } from './support/random.js';

const stage = sharedStage();
const { server, model } = stage;

/** A way to the server that cuts each connection after a random number of bytes. */
async function flakyProxy(random) {
  const proxy = createServer((client) => {
    const upstream = connect(Number(new URL(server.url).port), '127.0.0.1');
    let room = 300 + Math.floor(random() * 6000);
    client.on('error', () => upstream.destroy()).pipe(upstream);
    upstream.on('error', () => client.destroy()).on('close', () => client.end());
    upstream.on('data', (chunk) => {
      // A shorter pause between reconnects, in as many bytes.
      client.write(
        Buffer.from(chunk.toString('latin1').replace('retry: 1000', 'retry: 0010'), 'latin1').subarray(
          0,
          room,
        ),
      );
      room -= chunk.length;
      if (room <= 0) upstream.destroy();
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return `http://127.0.0.1:${proxy.address().port}`;
}

test('an EventSource that is cut off at random, and by a restart, gets every event once and in order', async () => {
  model.on('item 12 ', (call, count) => (count === 1 ? call.stream('half') : call.answer('whole')));
  const run = await stage.begin(`blocks:
  l: { type: loop, each: "{{ (1..25) }}", blocks: { a: { type: linear, prompt: "item {{ loop.item }} é😀" } } }`);
  const source = new EventSource(`${await flakyProxy(seededRandom(1))}/api/runs/${run.id}/events`);
  const received = [];
  let cuts = 0;
  source.addEventListener(
    'message',
    ({ data, lastEventId }) => lastEventId && received.push(JSON.parse(data)),
  );
  const ended = new Promise((resolve) =>
    source.addEventListener('error', ({ code }) => (code === 204 ? resolve() : cuts++)),
  );
  await server.event(run, 'node.stream.delta', 'l[11].a');
  await server.restart('SIGKILL');
  await ended;
  expect(cuts).toBeGreaterThan(10);
  expect(received).toEqual(await server.events(run));
  expect(received.map((event) => event.event_id)).toEqual(received.map((_event, index) => index + 1));
  expect(received.at(-1).type).toBe('run.completed');
});

test('tokens are sent while the model is still writing', async () => {
  model.on('stream', (call) => call.stream('Once'));
  const run = await stage.begin('blocks:\n  a: { type: linear, prompt: stream }');
  expect((await server.event(run, 'node.stream.delta')).payload).toEqual({
    node_id: 'a',
    attempt: 1,
    delta_index: 0,
    text: 'Once',
  });
  expect((await server.nodes(run)).a).toMatchObject({
    status: 'running',
    last_heartbeat_at: expect.any(String),
  });
  (await model.call('stream')).answer(' more');
  await server.wait(run);
  expect((await server.events(run, 'node.stream.delta'))[1].payload).toMatchObject({
    delta_index: 1,
    text: ' more',
  });
});

test('the stream has its headers, starts after the event named, and ends with the run', async () => {
  const run = await stage.run('blocks:\n  a: { type: value, value: "line\\n\\ndata: forged" }');
  const response = await fetch(`${server.url}/api/runs/${run.id}/events?after_event_id=3`, {
    headers: { 'last-event-id': '1' },
  });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'cache-control': 'no-cache, no-transform',
    'x-accel-buffering': 'no',
  });
  expect((await response.text()).match(/^(id: \d+|data)/gm)).toEqual(['id: 4', 'data', 'id: 5', 'data']);
  const statusWithBadHeader = async (url) => (await fetch(url, { headers: { 'last-event-id': 'x' } })).status;
  expect(await Promise.all([response.url, response.url.split('?')[0]].map(statusWithBadHeader))).toEqual([
    200, 422,
  ]);
  // As an EventSource reconnects.
  expect((await fetch(response.url, { headers: { 'last-event-id': '5' } })).status).toBe(204);
});

test.each(['afterEventId=3', 'afterEventId=3&after_event_id=1', 'afterEventId=1&after_event_id=3'])(
  'the stream, the list and the WebSocket all start after event 3 with ?%s',
  async (query) => {
    const { id } = await stage.run('blocks:\n  a: { type: value, value: 1 }');
    const path = `/api/runs/${id}/events?${query}`;
    const fromSocket = [];
    const socket = server.socket(`?run_id=${id}&${query}`);
    socket.on('message', (data: Buffer) => fromSocket.push(JSON.parse(data.toString()).event_id));
    await once(socket, 'close');
    expect(fromSocket).toEqual([4, 5]);
    expect((await server.list(path)).map(({ event_id }) => event_id)).toEqual([4, 5]);
    expect((await (await fetch(server.url + path)).text()).match(/^id: \d+/gm)).toEqual(['id: 4', 'id: 5']);
    // As an EventSource reconnects.
    expect((await fetch(server.url + path, { headers: { 'last-event-id': '5' } })).status).toBe(204);
  },
);

test('the WebSocket carries all runs, children too', async () => {
  const child = stage.add('blocks:\n  a: { type: value, value: 1 }');
  const socket = server.socket();
  onTestFinished(() => socket.terminate());
  await once(socket, 'open');
  const completed = [];
  const both = new Promise((resolve) =>
    socket.on('message', (data: Buffer) => {
      const { type, workflow_id } = JSON.parse(data.toString());
      if (type === 'run.completed' && completed.push(workflow_id) === 2) resolve();
    }),
  );
  const run = await stage.run(`blocks:\n  c: { type: workflow, workflow: ${child} }`);
  await both;
  expect(new Set(completed)).toEqual(new Set([child, run.workflow_id]));
});

describe('/nodes?include=unstarted', () => {
  const pageOf = ({ id }, limit, cursor?) =>
    server.get(`/api/runs/${id}/nodes?include=unstarted&limit=${limit}${cursor ? `&cursor=${cursor}` : ''}`);
  /** Reads the pages from `cursor` on, and returns "id status" for each node. */
  async function statusesOf(run, limit = 50, cursor?) {
    const { items, next_cursor } = await pageOf(run, limit, cursor);
    expect(items.length).toBeLessThanOrEqual(limit);
    const rest = next_cursor ? await statusesOf(run, limit, next_cursor) : [];
    return [...items.map(({ node_id, status }) => `${node_id} ${status}`), ...rest];
  }
  const approve = (run, node) =>
    server.post(`/api/runs/${run.id}/approvals/${encodeURIComponent(node)}`, { approved: true });

  test('lists the passes that have begun, at every page size, and cancels the rest with the run', async () => {
    const run = await stage.run(`blocks:
  outer:
    type: loop
    each: "{{ (1..3) }}"
    parallel: 2
    blocks:
      inner: { type: loop, each: "{{ (1..2) }}", blocks: { ok: { type: approval }, v: { type: value, value: 1, needs: ok } } }
      last: { type: value, value: 1, needs: inner }
  later: { type: loop, needs: outer, each: "{{ (1..2) }}", blocks: { v: { type: value, value: 1 } } }
  ask: { type: dispatch, needs: outer, prompt: hi, branches: { a: {}, b: {} } }`);
    const stored = await server.list(`/api/runs/${run.id}/nodes`);
    const unstarted = [
      'outer[0].inner[0].v',
      'outer[0].last',
      'outer[1].inner[0].v',
      'outer[1].last',
      'later',
      'ask',
    ];
    const expected = [
      ...stored.map(({ node_id, status }) => `${node_id} ${status}`),
      ...unstarted.map((id) => `${id} pending`),
    ];
    for (let limit = 1; limit <= expected.length; limit++)
      expect(await statusesOf(run, limit)).toEqual(expected);
    const { items, next_cursor } = await pageOf(run, expected.length);
    expect([next_cursor, items.slice(0, stored.length)]).toEqual([null, stored]);
    expect(new Set(Object.keys(items.at(-1)))).toEqual(new Set(Object.keys(stored[0])));
    expect(items.at(-1)).toMatchObject({ id: `${run.id}:ask`, block_type: 'dispatch', attempt: 0 });

    await server.post(`/api/runs/${run.id}/cancel`);
    expect((await statusesOf(run)).slice(stored.length)).toEqual(unstarted.map((id) => `${id} cancelled`));
    expect((await server.request('GET', `/api/runs/${run.id}/nodes?include=all`)).status).toBe(422);
  });

  test('lists each block once, as it stands, when the run goes on between two pages', async () => {
    const run = await stage.run(`blocks:
  c: { type: value, value: 1, needs: b }
  b: { type: value, value: 1, needs: a }
  a: { type: value, value: 1, needs: ok }
  ok: { type: approval }`);
    const { items, next_cursor } = await pageOf(run, 2);
    expect(items.map(({ node_id }) => node_id)).toEqual(['ok', 'c']);
    await approve(run, 'ok');
    await server.wait(run);
    expect(await statusesOf(run, 2, next_cursor)).toEqual(['b completed', 'a completed']);
  });

  test("lists a child's blocks under the child, and all blocks of a run that is pending", async () => {
    const child = stage.add(
      'blocks: { ok: { type: approval }, inside: { type: value, value: 1, needs: ok } }',
    );
    const run = await stage.run(`concurrency: 1
blocks: { c: { type: workflow, workflow: ${child} }, after: { type: value, value: 1, needs: c } }`);
    expect(await statusesOf(run)).toEqual(['c paused', 'after pending']);
    const { child_run_id } = (await server.nodes(run)).c;
    expect(await statusesOf({ id: child_run_id })).toEqual(['ok paused', 'inside pending']);
    expect(await statusesOf(await server.begin(run.workflow_id), 1)).toEqual(['c pending', 'after pending']);
  });

  test('cancels the rest of a loop that has ended, while the run goes on', async () => {
    const run = await stage.begin(`blocks:
  l:
    type: loop
    each: "{{ (1..2) }}"
    timeout: 50ms
    blocks: { ok: { type: approval }, v: { type: value, value: 1, needs: ok } }
  ask: { type: approval, needs: l.error }
  end: { type: value, value: 1, needs: ask }`);
    await server.event(run, 'approval.requested', 'ask');
    expect((await statusesOf(run)).slice(-2)).toEqual(['l[0].v cancelled', 'end pending']);
  });
});
