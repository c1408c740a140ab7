import { expect, test } from 'vitest';
import { ProxyServer } from '#models';
import { checkProxiedDestination, resolveAllowedAddresses, isPublicAddress } from './address-guard.js';
import { isHostListed } from './host-list.js';

test.each([
  '127.0.0.1',
  '0.0.0.0',
  '10.1.2.3',
  '172.16.0.1',
  '192.168.1.1',
  '169.254.1.1',
  '100.64.0.1',
  '224.0.0.1',
  '::1',
  '::',
  'fe80::1',
  'fd00::1',
  '::ffff:10.0.0.1',
  '::a00:1',
  '64:ff9b::a00:1',
  '2002:a00:1::',
])('%s is not public', (address) => {
  expect(isPublicAddress(address)).toBe(false);
});

test.each([
  ['example.com', 'https://EXAMPLE.com.:8443/x', true],
  ['example.com', 'https://example.com.evil.test', false],
  ['example.com', 'https://example.com@evil.test', false],
  ['example.com:443', 'https://example.com', true],
  ['example.com:443', 'http://example.com', false],
  ['*.example.com', 'https://a.b.example.com', true],
  ['*.example.com', 'https://example.com', false],
  ['*.example.com', 'https://badexample.com', false],
  ['[::1]:80', 'http://[0::1]', true],
])('whether the entry %s matches %s is %s', (entry, url, expected) => {
  expect(isHostListed([entry], new URL(url))).toBe(expected);
});

test.each([
  [true, [], ['93.184.216.34', '2606:2800:220:1::1'], 'allowed'],
  [true, [], ['93.184.216.34', '10.0.0.1'], 'http_denied'],
  [false, [], ['93.184.216.34'], 'http_denied'],
  [false, ['shop.test'], ['10.0.0.1'], 'allowed'],
])(
  'a host (literal: %s, allowlist: %j) that resolves to %j is %s',
  async (isLiteralHost, allowlist, addresses, verdict) => {
    const lookup = () => Promise.resolve(addresses.map((address) => ({ address })));
    expect(
      await resolveAllowedAddresses(
        { url: new URL('https://shop.test'), isLiteralHost },
        allowlist,
        lookup,
      ).then(
        () => 'allowed',
        (error) => error.code,
      ),
    ).toBe(verdict);
  },
);

test.each([
  [true, [], '93.184.216.34', 'allowed'],
  [true, [], '10.0.0.1', 'http_denied: shop.test is a private'],
  [false, [], '93.184.216.34', 'http_denied: shop.test is not written in the workflow'],
  [true, [], 'ENOTFOUND', 'http_denied: shop.test cannot be looked up'],
  [true, [], 'EAI_AGAIN', 'network_error: shop.test cannot be looked up'],
  [false, ['shop.test'], 'ENOTFOUND', 'allowed'],
])(
  'through a proxy, a host (literal: %s, allowlist: %j) whose lookup gives %s is %s',
  async (isLiteralHost, allowlist, answer, verdict) => {
    const lookup = () =>
      answer.startsWith('E')
        ? Promise.reject(Object.assign(new Error(answer), { code: answer }))
        : Promise.resolve([{ address: answer }]);
    const proxy = new ProxyServer('HTTPS_PROXY', 'proxy.test:3128');
    const destination = { url: new URL('https://shop.test'), isLiteralHost };
    expect(
      await checkProxiedDestination(destination, proxy, allowlist, lookup).then(
        () => 'allowed',
        ({ code, message }) => `${code}: ${message}`,
      ),
    ).toContain(verdict);
  },
);
