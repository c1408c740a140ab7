import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { json } from 'node:stream/consumers';
import tls from 'node:tls';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { TestProxy, createCertificate } from '../../../../test/support/proxy.js';
import { callAnthropic } from '../clients/anthropic-proxy.js';
import { completeOpenAi } from '../clients/openai-client.js';
import { completeWithSdk } from '../clients/sdk-client.js';
import { ProxyServer } from './proxy-server.js';
import { sendRequest } from './transport.js';

const CREDENTIALS = 'ann:hunter2';
const certificate = createCertificate('DNS:llm.test,IP:127.0.0.1');

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

function echo({ url, headers, socket }, response) {
  if (url.startsWith('/squid')) response.writeHead(503, { 'x-squid-error': 'ERR_DNS_FAIL 0' });
  if (url === '/endless') response.write('data');
  else response.end(JSON.stringify({ url, headers, servername: socket.servername }));
}

const servers = [createServer(echo), createSecureServer({ key: certificate, cert: certificate }, echo)];
const [plainPort, securePort] = await Promise.all(servers.map(listen));
const closedServer = createTcpServer();
const closedPort = await listen(closedServer);
closedServer.close();
afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

/** Node reads NODE_EXTRA_CA_CERTS only when it starts, so this adds the CA to each connection instead. */
function trustCertificate() {
  const { createSecureContext } = tls;
  const spy = vi
    .spyOn(tls, 'createSecureContext')
    .mockImplementation((options) => createSecureContext({ ...options, ca: certificate }));
  onTestFinished(() => spy.mockRestore());
}

async function startProxy(options) {
  const server = await new TestProxy({ credentials: CREDENTIALS, ...options }).start();
  onTestFinished(() => server.stop());
  server.ports
    .set('llm.test:80', plainPort)
    .set('llm.test:443', securePort)
    .set('other.test:443', securePort)
    .set('down.test:443', closedPort);
  return { server, proxy: new ProxyServer('HTTPS_PROXY', server.urlWith(CREDENTIALS)) };
}

describe.each([
  ['http', {}],
  ['https', { certificate }],
])('through an %s proxy', (_scheme, options) => {
  test('https requests share one tunnel, report activity, and leave the password at the proxy', async () => {
    trustCertificate();
    const { server, proxy } = await startProxy(options);
    for (const path of ['/a?b=1', '/c']) {
      const onActivity = vi.fn<() => void>();
      const seen = await json(
        await sendRequest(`https://llm.test${path}`, { method: 'GET', proxy, onActivity }),
      );
      expect(seen).toMatchObject({ url: path, servername: 'llm.test', headers: { host: 'llm.test' } });
      expect(seen.headers).not.toHaveProperty('proxy-authorization');
      expect(onActivity).toHaveBeenCalled();
    }
    expect(server.requests).toEqual(['CONNECT llm.test:443']);
  });

  test('http requests share one connection, and name the whole URL', async () => {
    trustCertificate();
    const { server, proxy } = await startProxy(options);
    const ports = new Set();
    for (const path of ['/a?b=1', '/c']) {
      const response = await sendRequest(`http://llm.test${path}`, { method: 'POST', body: '{}', proxy });
      ports.add(response.socket.localPort);
      expect(await json(response)).toMatchObject({ url: path, headers: { host: 'llm.test' } });
    }
    expect(server.requests).toEqual(['POST http://llm.test/a?b=1', 'POST http://llm.test/c']);
    expect(ports.size).toBe(1);
  });
});

test("the server's certificate is checked inside the tunnel", async () => {
  const { proxy } = await startProxy();
  await expect(sendRequest('https://llm.test', { method: 'GET', proxy })).rejects.toThrow(
    'NODE_EXTRA_CA_CERTS',
  );
  trustCertificate();
  await expect(sendRequest('https://other.test', { method: 'GET', proxy })).rejects.toThrow('does not match');
});

test('a proxy that does not speak HTTP is named', async () => {
  const server = createTcpServer((socket) => socket.once('data', () => socket.end('not HTTP')));
  const proxy = new ProxyServer('HTTP_PROXY', `127.0.0.1:${await listen(server)}`);
  onTestFinished(() => void server.close());
  for (const url of ['http://llm.test', 'https://llm.test'])
    await expect(sendRequest(url, { method: 'GET', proxy })).rejects.toThrow(
      '(HTTP_PROXY) failed (Parse Error',
    );
});

test('an abort in mid-answer closes the tunnel', async () => {
  trustCertificate();
  const { proxy } = await startProxy();
  const stop = new AbortController();
  const arrival = once(servers[1], 'request');
  await sendRequest('https://llm.test/endless', { method: 'GET', proxy, signal: stop.signal });
  const [, response] = await arrival;
  stop.abort();
  await once(response, 'close');
  expect(response.writableEnded).toBe(false);
});

describe.each([
  ['CONNECT', ''],
  ['the TLS handshake', 'HTTP/1.1 200 OK\r\n\r\n'],
])('a proxy that is silent after %s', (_step, answer) => {
  /** Resolves once the request waits for the proxy. */
  async function startStalledRequest(signal) {
    const server = createTcpServer();
    const proxy = new ProxyServer('HTTPS_PROXY', `127.0.0.1:${await listen(server)}`);
    onTestFinished(() => void server.close());
    const outcome = sendRequest('https://llm.test', { method: 'GET', proxy, signal }).catch((error) => error);
    const [socket] = await once(server, 'connection');
    await once(socket, 'data');
    if (answer) {
      socket.write(answer);
      await once(socket, 'data');
    }
    return { outcome, closed: once(socket, 'close') };
  }

  test('is left on an abort', async () => {
    const stop = new AbortController();
    const { outcome, closed } = await startStalledRequest(stop.signal);
    stop.abort();
    await closed;
    expect((await outcome).message).toContain('the request was stopped');
  });

  test('is left after the connect timeout', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const { outcome, closed } = await startStalledRequest();
    vi.advanceTimersByTime(10_000);
    await closed;
    expect((await outcome).message).toContain('(HTTPS_PROXY) failed (no connection within 10 s)');
  });
});

const completion = { messages: [{ role: 'user', content: 'Hello' }], tools: [] };

describe.each([
  ['openai', (model, hooks) => completeOpenAi(model, completion, hooks)],
  ['anthropic', (model, hooks) => completeWithSdk(model, completion, hooks)],
  ['google', (model, hooks) => completeWithSdk(model, completion, hooks)],
  ['anthropic', (model, hooks) => callAnthropic(model, {}, undefined, hooks)],
])('client %# (%s)', (type, call) => {
  const failureOf = (baseUrl, proxyUrl) => {
    const provider = { type, baseUrl, proxy: new ProxyServer('HTTPS_PROXY', proxyUrl) };
    const hooks = { signal: new AbortController().signal };
    return call({ name: `${type}/m`, id: 'claude-haiku-4-5', provider }, hooks).catch((error) => error);
  };

  test.each([
    ['https://llm.test', 'ann:hunter3', 'not_configured', /407.*check the user and password in HTTPS_PROXY$/],
    ['http://llm.test', '', 'not_configured', /407.*add a user and password to HTTPS_PROXY/],
    ['https://banned.test', CREDENTIALS, 'not_configured', /403 Forbidden when asked for banned.test/],
    ['https://down.test', CREDENTIALS, 'network_error', /503 Service Unavailable when asked for down.test/],
    [
      'http://llm.test/squid',
      CREDENTIALS,
      'network_error',
      /503 Service Unavailable when asked for llm.test/,
    ],
  ])(
    "the refusal of %s with %j is the proxy's, and not the provider's",
    async (url, credentials, code, text) => {
      const { server } = await startProxy();
      const failure = await failureOf(url, server.urlWith(credentials));
      expect([failure.code, failure.details]).toEqual([code, {}]);
      expect(failure.message).toContain(`the proxy ${server.url} (HTTPS_PROXY) answered`);
      expect(failure.message).toMatch(text);
      expect(failure.message).not.toContain('hunter');
    },
  );

  test.each(['http', 'https'])('a proxy that is down is named for an %s provider', async (scheme) => {
    expect(await failureOf(`${scheme}://llm.test`, `${CREDENTIALS}@127.0.0.1:${closedPort}`)).toMatchObject({
      code: 'network_error',
      message: expect.stringContaining(
        `the proxy http://127.0.0.1:${closedPort} (HTTPS_PROXY) failed (connect ECONNREFUSED`,
      ),
    });
  });

  test("an error page that quotes the proxy's credentials is masked", async () => {
    const { server } = await startProxy();
    const { message } = await failureOf('http://banned.test', server.urlWith(CREDENTIALS));
    expect(message).toContain('Denied: Basic [secret HTTPS_PROXY]');
  });
});
