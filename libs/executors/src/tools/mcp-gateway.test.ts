import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { Mask } from '../secrets/mask.js';
import { McpGateway } from './mcp-gateway.js';

// It would give up on a tool after 300 s of silence.
vi.stubGlobal('fetch', () => Promise.reject(new Error("Node's fetch was used")));
afterAll(() => vi.unstubAllGlobals());

const attempt = { run: { isDraft: false }, signal: new AbortController().signal };
const TOOL = { name: 'find', inputSchema: { type: 'object' } };

/** A server with sessions. A test changes `state` to change what it does. */
async function stage(more = {}) {
  const state = { session: 'first', unknown: 404, starts: 0, calls: 0, tools: [TOOL], result: {}, ...more };
  const answer = ({ id, method, params }, request, response) => {
    const reply = (result) =>
      response
        .writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': state.session })
        .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
    if (state.status) return response.writeHead(state.status).end('No');
    if (method === 'initialize') {
      state.starts++;
      return reply({ ...params, serverInfo: params.clientInfo });
    }
    if (request.headers['mcp-session-id'] !== state.session)
      return response.writeHead(state.unknown).end('Unknown session');
    if (id === undefined) return response.writeHead(202).end();
    if (method === 'tools/list') return reply({ tools: state.tools });
    state.calls++;
    return state.onCall ? state.onCall(response) : reply(state.result);
  };
  const server = createServer((request, response) => {
    if (request.method === 'POST') void json(request).then((body) => answer(body, request, response));
    else response.writeHead(405).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const config = { mcp: { notes: { url: `http://127.0.0.1:${server.address().port}`, api_key_env: 'KEY' } } };
  const gateway = new McpGateway({ KEY: 'key' }, { current: () => config }, { mask: new Mask([]) });
  onTestFinished(() => gateway.close().then(() => server.close().closeAllConnections()));
  return { state, tools: () => gateway.tools('notes', undefined, attempt) };
}

test.each([404, 400])(
  'a call that meets a forgotten session (%i) is made once, in a new one',
  async (unknown) => {
    const { state, tools } = await stage({ unknown, result: { content: [{ type: 'text', text: 'Found' }] } });
    const [tool] = await tools();
    state.session = 'second';
    expect(await tool.run({}, attempt)).toBe('Found');
    expect(state).toMatchObject({ starts: 2, calls: 1 });
  },
);

test('attempts that meet a restart together share one new session', async () => {
  const { state, tools } = await stage();
  await tools();
  state.session = 'second';
  expect((await Promise.all([tools(), tools(), tools()])).flat()).toHaveLength(3);
  expect(state.starts).toBe(2);
});

test('a call fails when its server goes down, is not made again, and the next one connects anew', async () => {
  const { state, tools } = await stage();
  const [tool] = await tools();
  state.onCall = (response) => {
    Object.assign(state, { status: 502, onCall: undefined });
    response
      .writeHead(200, { 'content-type': 'text/event-stream' })
      .write(': working\n\n', () => response.destroy());
  };
  await expect(tool.run({}, attempt)).rejects.toThrow('Connection closed');
  state.status = undefined;
  await tool.run({}, attempt);
  expect(state).toMatchObject({ starts: 2, calls: 2 });
});

test('a refused key is a fault of the settings, and is tried again by the next attempt', async () => {
  const { state, tools } = await stage({ status: 401 });
  await expect(tools()).rejects.toMatchObject({
    code: 'not_configured',
    message: expect.stringContaining('check KEY'),
  });
  state.status = undefined;
  expect(await tools()).toHaveLength(1);
});

test('an output schema that cannot be compiled hides no tool', async () => {
  const outputSchema = { type: 'object', properties: { a: { $ref: '#/$defs/missing' } } };
  const { tools } = await stage({ tools: [{ ...TOOL, outputSchema }] });
  expect(await tools()).toHaveLength(1);
});

test.each([
  [{ content: [] }, ''],
  [{ structuredContent: { n: 1 } }, '{"n":1}'],
  [{ content: [{ type: 'text', text: '{"n": 1}' }], structuredContent: { n: 1 } }, '{"n": 1}'],
  [
    { content: [{ type: 'image', data: '', mimeType: 'image/png' }], structuredContent: { n: 1 } },
    '[image left out]\n{"n":1}',
  ],
])('the result %j reads %j', async (result, text) => {
  const [tool] = await (await stage({ result })).tools();
  expect(await tool.run({}, attempt)).toBe(text);
});
