import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { catchFailure } from '#contracts';
import { modelConfigSchema } from '../settings/config.js';
import { ModelResolver } from '../settings/model-resolver.js';
import { ProxyServer, findProxy } from './proxy-server.js';

const BOTH = { HTTPS_PROXY: 'http://secure.test:3128', HTTP_PROXY: 'http://plain.test:3128' };
const settingFor = (environment, url) => findProxy(environment, new URL(url))?.setting;

test.each([
  [BOTH, 'https://a.test', 'HTTPS_PROXY'],
  [BOTH, 'http://a.test', 'HTTP_PROXY'],
  [{ ...BOTH, https_proxy: 'lower.test' }, 'https://a.test', 'https_proxy'],
  [{ ...BOTH, https_proxy: '' }, 'https://a.test', 'HTTPS_PROXY'],
  [{ ...BOTH, no_proxy: 'a.test' }, 'https://a.test', undefined],
  [{ HTTP_PROXY: 'plain.test' }, 'https://a.test', undefined],
  [{ HTTPS_PROXY: 'socks5://a.test' }, 'https://localhost', undefined],
])('with %j, %s uses the proxy in %s', (environment, url, setting) => {
  expect(settingFor(environment, url)).toBe(setting);
});

test.each([
  'localhost',
  'LOCALHOST.',
  'app.localhost',
  '127.8.0.1',
  '0.0.0.0',
  '[::1]',
  '[::ffff:127.0.0.1]',
])('%s is reached directly', (host) => {
  expect(settingFor(BOTH, `http://${host}:8000`)).toBeUndefined();
});

test.each([
  ['*', 'https://a.test', true],
  ['b.test, A.test', 'https://a.test.', true],
  ['a.test', 'https://api.a.test', true],
  ['.a.test', 'https://a.test', true],
  ['*.a.test', 'https://api.a.test', true],
  ['a.test', 'https://data.test', false],
  ['a.test:443', 'https://a.test', true],
  ['a.test:443', 'http://a.test', false],
  ['10.0.0.0/8', 'http://10.1.2.3', true],
  ['10.0.0.0/8', 'http://11.1.2.3', false],
  ['10.1.2.3:81', 'http://10.1.2.3:81', true],
  ['2.3', 'http://10.1.2.3', false],
  ['fd00::/8', 'http://[fd00::1]', true],
  ['fd00:0::1', 'http://[fd00::1]', true],
  ['[fd00::1]:81', 'http://[fd00::1]', false],
  [',. 10.0.0.0/99 10.0.0.0/ <local>', 'http://10.1.2.3', false],
  ['', 'http://localhost.a.test', false],
])('whether NO_PROXY=%s covers %s is %s', (list, url, isCovered) => {
  expect(settingFor({ ...BOTH, NO_PROXY: list }, url) === undefined).toBe(isCovered);
});

test.each([
  ['proxy.test:3128', 'http://proxy.test:3128', undefined],
  ['HTTPS://proxy.test/', 'https://proxy.test', undefined],
  ['ann:hunter2@[fd00::1]:3128', 'http://[fd00::1]:3128', 'ann:hunter2'],
  ['http://corp%5Cann:hunter%23%zz@x@proxy.test', 'http://proxy.test', 'corp\\ann:hunter#%zz@x'],
])('%s is the proxy %s, with the credentials %s', (text, origin, credentials) => {
  const proxy = new ProxyServer('HTTPS_PROXY', text);
  expect([proxy.url.origin, proxy.credentials]).toEqual([origin, credentials]);
  expect(inspect(proxy) + JSON.stringify(proxy) + proxy.description).not.toContain('hunter');
});

test.each([
  'socks5h://ann:4711@proxy.test',
  'http://ann:4711#x@proxy.test',
  'ann:4711/x@proxy.test',
  'ann:4711@',
])('%s is refused without being quoted', (text) => {
  const { code, message } = catchFailure(() => new ProxyServer('HTTPS_PROXY', text));
  expect([code, message]).toEqual(['not_configured', expect.stringMatching(/^HTTPS_PROXY must be.*SOCKS/)]);
  const { error } = modelConfigSchema.safeParse({ providers: { a: { type: 'openai', proxy: text } } });
  expect(message + error.message).not.toContain('4711');
});

test("a provider's own proxy overrides the variables, even for loopback", () => {
  const providers = {
    own: { type: 'openai', base_url: 'http://127.0.0.1:1', proxy: 'own.test:1' },
    local: { type: 'openai', base_url: 'http://127.0.0.1:1' },
    remote: { type: 'openai', base_url: 'https://llm.test' },
  };
  const environment = { ...BOTH, NO_PROXY: '127.0.0.1' };
  const resolver = new ModelResolver({ environment }, { current: () => ({ providers }) });
  expect(
    Object.keys(providers).map((name) => resolver.resolve(`${name}/m`)[0].provider.proxy?.setting),
  ).toEqual(['providers.own.proxy', undefined, 'HTTPS_PROXY']);
});
