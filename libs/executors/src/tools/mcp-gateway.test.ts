import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { Mask } from '../secrets/mask.js';
import { McpGateway } from './mcp-gateway.js';

// The gateway must not use Node's global fetch, which times out if a tool sends nothing for 300 s.
vi.stubGlobal('fetch', () => Promise.reject(new Error("Node's fetch was used")));
afterAll(() => vi.unstubAllGlobals());

const attempt = { run: { isDraft: false }, signal: new AbortController().signal };
const TOOL = { name: 'find', inputSchema: { type: 'object' } };

/** Starts a mock MCP server that has sessions, and a gateway to it. A test controls the server through `state`. */
async function startServer(overrides = {}) {
  const state = {
    session: 'first',
    unknownSessionStatus: 404,
    sessionsStarted: 0,
    calls: 0,
    tools: [TOOL],
    result: {},
    ...overrides,
  };
  const answer = ({ id, method, params }, request, response) => {
    const reply = (result) =>
      response
        .writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': state.session })
        .end(JSON.stringify({ jsonrpc: '2.0', id, result }));
    if (state.status) return response.writeHead(state.status).end('No');
    if (method === 'initialize') {
      state.sessionsStarted++;
      return reply({ ...params, serverInfo: params.clientInfo });
    }
    if (request.headers['mcp-session-id'] !== state.session)
      return response.writeHead(state.unknownSessionStatus).end('Unknown session');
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
  return { state, listTools: () => gateway.listTools('notes', undefined, attempt) };
}

test.each([404, 400])(
  'a call that is rejected for an unknown session (%i) runs once, in a new session',
  async (unknownSessionStatus) => {
    const { state, listTools } = await startServer({
      unknownSessionStatus,
      result: { content: [{ type: 'text', text: 'Found' }] },
    });
    const [tool] = await listTools();
    state.session = 'second';
    expect(await tool.run({}, attempt)).toBe('Found');
    expect(state).toMatchObject({ sessionsStarted: 2, calls: 1 });
  },
);

test('concurrent attempts share one new session after the server restarts', async () => {
  const { state, listTools } = await startServer();
  await listTools();
  state.session = 'second';
  expect((await Promise.all([listTools(), listTools(), listTools()])).flat()).toHaveLength(3);
  expect(state.sessionsStarted).toBe(2);
});

test('a call fails without a retry when its server goes down, and the next call reconnects', async () => {
  const { state, listTools } = await startServer();
  const [tool] = await listTools();
  state.onCall = (response) => {
    Object.assign(state, { status: 502, onCall: undefined });
    response
      .writeHead(200, { 'content-type': 'text/event-stream' })
      .write(': working\n\n', () => response.destroy());
  };
  await expect(tool.run({}, attempt)).rejects.toThrow('Connection closed');
  state.status = undefined;
  await tool.run({}, attempt);
  expect(state).toMatchObject({ sessionsStarted: 2, calls: 2 });
});

test('a rejected API key is a configuration error, and the next attempt tries again', async () => {
  const { state, listTools } = await startServer({ status: 401 });
  await expect(listTools()).rejects.toMatchObject({
    code: 'not_configured',
    message: expect.stringContaining('check KEY'),
  });
  state.status = undefined;
  expect(await listTools()).toHaveLength(1);
});

test('a tool is listed even if its output schema cannot be compiled', async () => {
  const outputSchema = { type: 'object', properties: { a: { $ref: '#/$defs/missing' } } };
  const { listTools } = await startServer({ tools: [{ ...TOOL, outputSchema }] });
  expect(await listTools()).toHaveLength(1);
});

test.each([
  [{ content: [] }, ''],
  [{ structuredContent: { n: 1 } }, '{"n":1}'],
  [{ content: [{ type: 'text', text: '{"n": 1}' }], structuredContent: { n: 1 } }, '{"n": 1}'],
  [
    { content: [{ type: 'image', data: '', mimeType: 'image/png' }], structuredContent: { n: 1 } },
    '[image left out]\n{"n":1}',
  ],
])('the result %j is converted to the text %j', async (result, text) => {
  const [tool] = await (await startServer({ result })).listTools();
  expect(await tool.run({}, attempt)).toBe(text);
});
