import { afterAll, beforeEach, expect, test } from 'vitest';
import { SegmentedText } from '#language';
import { site } from '../../../../test/fixtures.js';
import { TestProxy } from '../../../../test/support/proxy.js';
import { Secrets } from '../secrets/secrets.js';
import { OutboundGateway } from './outbound-gateway.js';

const CREDENTIALS = 'ann:hunter2';
const web = await site();
const proxy = await new TestProxy({ credentials: CREDENTIALS }).start();
proxy.ports.set('shop.test:80', Number(new URL(web.url).port));
afterAll(() => proxy.stop());
beforeEach(() => {
  proxy.requests.length = 0;
  web.requests.length = 0;
});

/** Returns the response, or the failure. */
function send(url, allowlist, proxyUrl = proxy.urlWith(CREDENTIALS)) {
  const environment = { HTTP_PROXY: proxyUrl, HTTPS_PROXY: proxyUrl };
  const config = {};
  const gateway = new OutboundGateway(
    allowlist,
    new Secrets(environment, { current: () => config }),
    environment,
  );
  const task = {
    method: 'POST',
    url: new SegmentedText([{ kind: 'literal', text: url }]),
    query: {},
    headers: [],
    body: 'é',
  };
  const options = { run: { isDraft: false }, idempotencyKey: 'key', signal: new AbortController().signal };
  return gateway.send(task, options).catch((error) => error);
}

function redirectTo(location) {
  web.routes.set('/moved', (response) => response.writeHead(307, { location }).end());
  return 'http://shop.test/moved';
}

test('a listed host that only the proxy knows is reached, although the proxy is on loopback', async () => {
  expect(await send('http://shop.test/orders?a=1', ['shop.test'])).toMatchObject({
    status: 200,
    body: { url: '/orders?a=1', body: 'é', headers: { host: 'shop.test', 'idempotency-key': 'key' } },
  });
  expect(proxy.requests).toEqual(['POST http://shop.test/orders?a=1']);
});

test("a redirect to a listed loopback host goes there directly, without the proxy's password", async () => {
  expect((await send(redirectTo(`${web.url}/next`), ['shop.test', web.host])).status).toBe(200);
  expect(proxy.requests).toEqual(['POST http://shop.test/moved']);
  expect(web.requests[1].headers).not.toHaveProperty('proxy-authorization');
});

test.each([
  ['a host', 'http://other.test/'],
  ['a loopback address', `${web.url}/next`],
])('a redirect to %s that is not listed is denied before anything is sent', async (_name, location) => {
  expect((await send(redirectTo(location), ['shop.test'])).code).toBe('http_denied');
  expect([proxy.requests.length, web.requests.length]).toEqual([1, 1]);
});

test('the proxy itself is denied even if it is listed, also under another name and after a redirect', async () => {
  const allowlist = ['shop.test', '127.0.0.1', 'localhost'];
  for (const url of [proxy.url, proxy.url.replace('127.0.0.1', 'localhost'), redirectTo(proxy.url)])
    expect(await send(url, allowlist)).toMatchObject({
      code: 'http_denied',
      message: expect.stringContaining('is the proxy in HTTPS_PROXY'),
    });
  expect(proxy.requests).toEqual(['POST http://shop.test/moved']);
});

test.each([
  ['http://shop.test', proxy.urlWith('ann:wrong'), '(HTTP_PROXY) answered 407'],
  ['https://shop.test', proxy.urlWith(CREDENTIALS), '(HTTPS_PROXY) answered 403'],
  ['https://shop.test', 'socks5://proxy.test', 'SOCKS is not supported'],
])('%s through %s fails for good', async (url, proxyUrl, text) => {
  expect(await send(url, ['shop.test'], proxyUrl)).toMatchObject({
    code: 'not_configured',
    message: expect.stringContaining(text),
  });
});

test("an error page that quotes the proxy's credentials is masked", async () => {
  const { body } = await send('http://banned.test', ['banned.test']);
  expect(body).toMatch(/^Denied: Basic \[secret HTTPS?_PROXY\].?=*$/);
});
