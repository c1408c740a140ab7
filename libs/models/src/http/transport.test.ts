import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { patientFetch, send } from './transport.js';

const server = createServer(({ url, socket }, response) =>
  response.writeHead(Number(url.slice(1)), { location: '/200' }).end(String(socket.remotePort)),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());
const urlFor = (status) => `http://127.0.0.1:${server.address().port}/${status}`;

test('one call after another uses one connection', async () => {
  const port = async () => text(await send(urlFor(200), { method: 'GET' }));
  expect(await port()).toBe(await port());
});

test('an abort just as a response ends throws nothing, and spoils no later call', async () => {
  const stop = new AbortController();
  const response = await send(urlFor(200), { method: 'GET', signal: stop.signal });
  const { socket } = response;
  response.on('data', () => stop.abort());
  await once(socket, 'close');
  expect((await patientFetch(urlFor(200))).status).toBe(200);
});

test.each([204, 307])('a %i reaches an SDK as it is', async (status) => {
  expect((await patientFetch(urlFor(status))).status).toBe(status);
});
