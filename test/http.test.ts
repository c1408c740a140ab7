import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { everythingKeptBy, sharedStage, site } from './fixtures.js';

const TOKEN = 'shop/7e1d+94c2"b6a8';
const [shop, other, unlisted] = [await site(), await site(), await site()];
const stage = sharedStage({
  env: { SHOP: TOKEN, OPEN: 'open-value', PINRUN_HTTP_URL_ALLOWLIST: `${shop.host}, ${other.host}` },
  config: `secrets:\n  SHOP: { hosts: ["${shop.host}"] }\n  OPEN: { hosts: ["${shop.host}"], simulations: true }`,
});
const { server, model } = stage;
const http = (url, keys = {}) =>
  JSON.stringify({
    inputs: { x: { required: false } },
    blocks: { a: { type: 'http', url, ...keys } },
    outputs: { a: '{{ blocks.a.output }}' },
  });
const BEARER = { headers: { 'X-Token': 'Bearer {{ secrets.SHOP }}' } };
const redirect = (path, status, location) =>
  shop.routes.set(path, (response) => response.writeHead(status, { location }).end());

describe('requests', () => {
  test('values stay values in the path, the query, a header and the body', async () => {
    const x = `a/b?c=d&e#f %20 "é" {{ secrets.SHOP }}`;
    const keys = {
      method: 'POST',
      query: { list: ['{{ inputs.x }}', 2], none: null },
      headers: { 'X-Note': '{{ inputs.x }}' },
      body: { x: '{{ inputs.x }}', key: '{{ secrets.SHOP }}', n: 1 },
    };
    expect(
      (await stage.run(http(`${shop.url}/items/{{ inputs.x }}?q={{ inputs.x }}`, keys), { x })).status,
    ).toBe('completed');
    const { url, headers, body } = shop.requests.at(-1);
    const encoded = encodeURIComponent(x);
    expect(url).toBe(`/items/${encoded}?q=${encoded}&list=${encoded}&list=2`);
    expect(Buffer.from(headers['x-note'], 'latin1').toString()).toBe(x);
    expect([headers['content-type'], JSON.parse(body)]).toEqual([
      'application/json',
      { x, key: TOKEN, n: 1 },
    ]);
  });

  test.each([
    ['/a/{{ inputs.x }}/b', {}, '..', '".."'],
    ['/a/.{{ inputs.x }}', {}, '.', '".."'],
    ['/a', { headers: { 'X-Note': '{{ inputs.x }}' } }, 'a\r\nX-Admin: 1', 'line break'],
  ])('%s with %j and %j is refused unsent', async (path, keys, x, sentence) => {
    const sent = shop.requests.length;
    expect(await stage.run(http(shop.url + path, keys), { x })).toMatchObject({
      fail_reason: 'http_denied',
      error: expect.stringContaining(sentence),
    });
    expect(shop.requests).toHaveLength(sent);
  });

  test.each([
    [503, 'http_error', 3],
    [429, 'rate_limit', 3],
    [404, 'http_error', 1],
  ])('a %i is %s after %i attempt(s), which share an Idempotency-Key', async (status, code, attempts) => {
    shop.routes.set(`/${status}`, (response) => response.writeHead(status).end('No.'));
    const run = await stage.run(http(`${shop.url}/${status}`, { retry: { attempts: 3, backoff: 0 } }));
    expect((await server.nodes(run)).a).toMatchObject({ error_code: code, attempt: attempts, output: 'No.' });
    const keys = shop.requests.map(({ headers }) => headers['idempotency-key']);
    expect(keys.filter((key) => key === keys.at(-1))).toHaveLength(attempts);
  });

  test('an undo can be a request', async () => {
    const undo = { type: 'http', method: 'DELETE', url: `${shop.url}/undo/{{ output.method }}` };
    await stage.run(
      JSON.stringify({
        blocks: { a: { type: 'http', url: shop.url, undo }, b: { type: 'shell', needs: 'a', run: 'false' } },
      }),
    );
    expect(shop.requests.at(-1)).toMatchObject({ method: 'DELETE', url: '/undo/GET' });
  });
});

describe('responses', () => {
  test('text is read in its charset, and unpacked', async () => {
    shop.routes.set('/latin', (response) =>
      response
        .writeHead(200, { 'content-type': 'text/plain; charset=iso-8859-1', 'content-encoding': 'gzip' })
        .end(gzipSync(Buffer.from('é', 'latin1'))),
    );
    expect((await stage.run(http(`${shop.url}/latin`))).outputs.a).toBe('é');
  });

  test('one that switches protocols is an error, and a long id keeps its digits', async () => {
    shop.routes.set('/switch', (response) =>
      response.writeHead(101, { connection: 'upgrade', upgrade: 'websocket' }).end(),
    );
    shop.routes.set('/id', (response) =>
      response.setHeader('content-type', 'application/json').end('{"id": 1234567890123456789}'),
    );
    expect((await stage.run(http(`${shop.url}/switch`))).fail_reason).toBe('network_error');
    expect((await stage.run(http(`${shop.url}/id`))).outputs.a).toEqual({ id: '1234567890123456789' });
  });

  test('one that unpacks to more than 16 MiB is refused, and one that breaks off is an error', async () => {
    shop.routes.set('/bomb', (response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(Buffer.alloc(17 << 20))),
    );
    shop.routes.set('/cut', (response) =>
      response.writeHead(200, { 'content-length': 9 }).write('half', () => response.destroy()),
    );
    expect((await stage.run(http(`${shop.url}/bomb`))).error).toContain('larger than 16 MiB');
    expect((await stage.run(http(`${shop.url}/cut`))).fail_reason).toBe('network_error');
  });
});

test('a loopback address that is not on the allowlist is not dialled: written out, by name, from a value, by redirect or by a model', async () => {
  redirect('/away', 302, unlisted.url);
  for (const url of [
    unlisted.url,
    unlisted.url.replace('127.0.0.1', 'localhost'),
    '{{ inputs.x }}',
    `${shop.url}/away`,
  ]) {
    expect((await stage.run(http(url), { x: unlisted.url })).fail_reason).toBe('http_denied');
  }
  model.useTools(
    'fetch',
    ['http_request', { url: unlisted.url }],
    ['http_request', { url: `${shop.url}/ok` }],
  );
  const run = await stage.run(
    'blocks:\n  a: { type: linear, prompt: fetch, tools: [http] }\noutputs: { a: "{{ blocks.a.output | parse_json }}" }',
  );
  expect(run.outputs.a).toEqual([
    expect.stringContaining('PINRUN_HTTP_URL_ALLOWLIST'),
    expect.stringContaining('"url":"/ok"'),
  ]);
  expect(unlisted.requests).toEqual([]);
});

describe('secrets', () => {
  test('one goes to no other host: not directly, nor by a redirect in a header, the body or the URL', async () => {
    redirect('/found', 302, other.url);
    redirect('/repeat', 307, other.url);
    redirect('/carry', 302, `${other.url}/?t=${encodeURIComponent(TOKEN)}`);
    const reasons = [];
    for (const yaml of [
      http(other.url, BEARER),
      http(`${shop.url}/repeat`, { method: 'POST', body: '{{ secrets.SHOP }}' }),
      http(`${shop.url}/carry`, BEARER),
      http(`${shop.url}/found`, BEARER),
    ]) {
      reasons.push((await stage.run(yaml)).fail_reason);
    }
    expect(reasons).toEqual(['secret_denied', 'secret_denied', 'secret_denied', null]);
    expect(other.requests.map(({ headers }) => headers['x-token'])).toEqual([undefined]);
  });

  test('a draft gets only one that is open to simulations', async () => {
    expect((await stage.simulate(http(shop.url, BEARER))).fail_reason).toBe('secret_denied');
    expect((await stage.simulate(http(`${shop.url}/{{ secrets.OPEN }}`))).outputs.a.url).toBe(
      '/[secret OPEN]',
    );
  });

  test('a server that echoes one, encoded or in pieces, leaves no trace of it, and no model hears it', async () => {
    shop.routes.set('/echo', (response, { headers }) => {
      const token = headers['x-token'];
      response
        .writeHead(500)
        .write(token.slice(0, 15), () =>
          response.end(`${token.slice(15)} ${btoa(token)} ${encodeURIComponent(token)}`),
        );
    });
    model.useTools('look', ['look', {}]);
    const request = { type: 'http', url: `${shop.url}/echo`, ...BEARER };
    const blocks = {
      a: request,
      b: { ...request, url: shop.url },
      c: { type: 'linear', prompt: 'look', tools: ['look'] },
    };
    const run = await stage.run(
      JSON.stringify({ tools: { look: { description: 'Look.', ...request } }, blocks }),
    );
    expect(shop.requests.at(-1).headers['x-token']).toBe(`Bearer ${TOKEN}`);
    const everything =
      JSON.stringify([await server.get(`/api/runs/${run.id}/report`), model.calls.map((call) => call.body)]) +
      everythingKeptBy(stage);
    expect((await model.call('look', 2)).results[0]).toContain('Bearer [secret SHOP]');
    expect(everything).not.toMatch(new RegExp(`7e1d(.|%2B)94c2|${btoa(`Bearer ${TOKEN}`).slice(12, 28)}`));
  });
});
