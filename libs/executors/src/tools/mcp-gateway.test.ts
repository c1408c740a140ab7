import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { TestProxy } from '../../../../test/support/proxy.js';
import { Mask } from '../secrets/mask.js';
import { McpGateway } from './mcp-gateway.js';

// The gateway must not use Node's global fetch, which times out if a tool sends nothing for 300 s.
vi.stubGlobal('fetch', () => Promise.reject(new Error("Node's fetch was used")));
afterAll(() => vi.unstubAllGlobals());

const attempt = {
  run: { isDraft: false },
  get signal() {
    return new AbortController().signal;
  },
};
const TOOL = { name: 'find', inputSchema: { type: 'object' } };
const textParts = (...texts) => texts.map((text) => ({ type: 'text', text }));

/** Starts a mock MCP server that has sessions, and a gateway to it. A test controls the server through `state`. */
async function startServer({ origin, variables, ...overrides } = {}) {
  const state = {
    session: 'first',
    unknownSessionStatus: 404,
    sessionsStarted: 0,
    calls: 0,
    tools: [TOOL],
    result: {},
    redirects: {},
    requests: [],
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
    state.requests.push(`${request.method} ${request.url} ${request.headers.authorization}`);
    const [status, location] = state.redirects[request.url] ?? [];
    if (status) response.writeHead(status, { location }).end();
    else if (request.method === 'POST') void json(request).then((body) => answer(body, request, response));
    else response.writeHead(405).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const config = {
    mcp: { notes: { url: `${origin ?? `http://127.0.0.1:${port}`}/mcp`, api_key_env: 'KEY' } },
  };
  const mask = new Mask([['TOKEN', 'k3J9"x0Qp']]);
  const gateway = new McpGateway({ KEY: 'key', ...variables }, { current: () => config }, { mask });
  onTestFinished(() => gateway.close().then(() => server.close().closeAllConnections()));
  return { state, port, listTools: () => gateway.listTools('notes', undefined, attempt) };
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

test.each([307, 308])('a %i within the origin is followed, with the key', async (status) => {
  const { state, listTools } = await startServer({
    redirects: { '/mcp': [status, '/mcp/'] },
    result: { content: textParts('Found') },
  });
  const [tool] = await listTools();
  expect([await tool.run({}, attempt), state.calls]).toEqual(['Found', 1]);
  expect(state.requests).toContain('POST /mcp/ Bearer key');
  await expect.poll(() => state.requests).toContain('GET /mcp/ Bearer key');
});

test('a redirect to another origin is refused, and nothing is sent there', async () => {
  const other = await startServer();
  const target = `http://127.0.0.1:${other.port}/mcp`;
  const { listTools } = await startServer({
    redirects: { '/mcp': [307, '/next'], '/next': [307, `${target}?ticket=1`] },
  });
  await expect(listTools()).rejects.toMatchObject({
    code: 'not_configured',
    message: expect.stringContaining(`it redirects to another origin, ${target}; if you trust`),
  });
  expect(other.state.requests).toEqual([]);
});

test.each([
  ['a loop of redirects', [307, '/mcp'], 6],
  ['a redirect that would turn a POST into a GET', [302, '/mcp/'], 1],
])('%s is a configuration error', async (_name, redirect, requestCount) => {
  const { state, listTools } = await startServer({ redirects: { '/mcp': redirect } });
  await expect(listTools()).rejects.toMatchObject({
    code: 'not_configured',
    message: expect.stringContaining('check mcp.notes.url'),
  });
  expect(state.requests).toHaveLength(requestCount);
});

test("a server is reached through the proxy, whose refusal is not blamed on the server's key", async () => {
  const proxy = await new TestProxy().start();
  onTestFinished(() => proxy.stop());
  const variables = { HTTP_PROXY: proxy.url, HTTPS_PROXY: proxy.url };
  const plain = await startServer({
    origin: 'http://notes.test',
    variables,
    redirects: { '/mcp': [307, '/mcp/'] },
  });
  proxy.ports.set('notes.test:80', plain.port);
  expect(await plain.listTools()).toHaveLength(1);

  const refused = await startServer({ origin: 'https://notes.test', variables });
  await expect(refused.listTools()).rejects.toMatchObject({
    code: 'not_configured',
    message: expect.stringMatching(/\(HTTPS_PROXY\) answered 403 Forbidden.*check HTTPS_PROXY$/),
  });
});

test('the structured result of a failed call reaches the model, masked', async () => {
  const result = { isError: true, content: textParts('Denied'), structuredContent: { token: 'k3J9"x0Qp' } };
  const [tool] = await (await startServer({ result })).listTools();
  await expect(tool.run({}, attempt)).rejects.toThrow('Denied\n{"token":"[secret TOKEN]"}');
});

test.each([
  [{ content: [] }, ''],
  [{ content: textParts('Found 1'), structuredContent: { ids: [7] } }, 'Found 1\n{"ids":[7]}'],
  [{ content: textParts('{"a":1}'), structuredContent: { a: 1, b: 2 } }, '{"a":1}\n{"a":1,"b":2}'],
  [{ content: textParts('Done', '{"b":2,"a":1}'), structuredContent: { a: 1, b: 2 } }, 'Done\n{"b":2,"a":1}'],
  [{ content: textParts('Paris'), structuredContent: { result: 'Paris' } }, 'Paris'],
  [{ content: textParts('a', '{"n": 1}'), structuredContent: { result: ['a', { n: 1 }] } }, 'a\n{"n": 1}'],
  [{ content: textParts('a'), structuredContent: { result: ['a', 'b'] } }, 'a\n{"result":["a","b"]}'],
  [{ content: [], structuredContent: { result: [] } }, '{"result":[]}'],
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
