import { expect, test } from 'vitest';
import { Trace } from '../apps/console/src/run/trace.js';
import { sharedStage } from './fixtures.js';

const stage = sharedStage();
const { server, model } = stage;

test("every view's address gives the page, under a strict policy with a nonce of its own", async () => {
  const nonces = new Set();
  const views = [
    '/',
    '/runs?status=failed',
    '/runs/any/timeline',
    '/approvals',
    '/workflows',
    '/workflows/a/edit',
  ];
  for (const view of views) {
    const { status, headers, body } = await server.request('GET', view);
    const policy = headers.get('content-security-policy');
    const [, nonce] = /'nonce-(.+?)'/.exec(policy);
    expect([status, headers.get('cache-control')]).toEqual([200, 'no-store']);
    expect(policy).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
    expect(policy).not.toContain('unsafe');
    expect(body).toContain(`nonce="${nonce}"`);
    nonces.add(nonce);
  }
  expect(nonces.size).toBe(views.length);
});

test.each(['/api/nothing', '/assets/nothing.js', '/nothing'])('%s stays a 404 in JSON', async (path) => {
  expect(await server.request('GET', path)).toMatchObject({
    status: 404,
    body: { error_code: 'ROUTE_NOT_FOUND' },
  });
});

test.each(['br', 'gzip'])('scripts are sent as %s, to be kept for good', async (encoding) => {
  const [script] = /\/assets\/[\w-]+\.js/.exec(await server.get('/'));
  const response = await fetch(server.url + script, { headers: { 'accept-encoding': encoding } });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'content-encoding': encoding,
    'content-type': expect.stringContaining('javascript'),
    'cache-control': expect.stringContaining('immutable'),
    vary: expect.stringMatching(/accept-encoding/i),
  });
  expect(await response.text()).toContain('Pinrun');
});

test("the console's fold of a journal agrees with the engine's after every event", async () => {
  model.on('Flaky', (call, count) => (count > 1 ? call.answer('Fine') : call.refuse(500, 'Not now')));
  const run = await stage.run(`
blocks:
  flaky: { type: linear, prompt: Flaky, retry: { backoff: 1ms } }
  both: { type: dispatch, branches: { a: { prompt: A }, b: { prompt: B } } }
  passes: { type: loop, each: [1, 2], blocks: { inner: { type: value, value: "{{ loop.item }}" } } }
  never: { type: value, value: 1, when: 1 == 2 }
  made: { type: code, code: "export default () => 1", undo: { type: code, code: "export default () => 0" } }
  ask: { type: approval, needs: [flaky, both, passes, made], message: Go? }`);
  await server.post(`/api/runs/${run.id}/approvals/ask`, { approved: false });
  await server.event(run, 'run.failed');

  const trace = new Trace();
  for (const frame of await server.events(run)) {
    trace.apply(frame);
    const state = await server.get(`/api/runs/${run.id}/state?at=${frame.event_id}`);
    expect(trace.status).toBe(state.run.status);
    expect(
      Array.from(trace.nodes.values(), (node) => [
        node.id,
        trace.statusOf(node),
        node.output ?? null,
        node.exit ?? null,
        node.failure?.error ?? null,
        node.tokens,
        node.mark === 'undone',
      ]),
    ).toEqual(
      state.nodes.map((node) => [
        node.node_id,
        node.status,
        node.output,
        node.exit_handle,
        node.error,
        node.tokens.total,
        node.undone,
      ]),
    );
  }
  expect(trace.nodes.get('made').mark).toBe('undone');
});
