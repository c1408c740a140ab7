import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { createFetch, sendRequest } from './transport.js';

const server = createServer(({ url, socket }, response) =>
  response.writeHead(Number(url.slice(1)), { location: '/200' }).end(String(socket.remotePort)),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());
const urlFor = (status) => `http://127.0.0.1:${server.address().port}/${status}`;

test('consecutive requests reuse one connection', async () => {
  const port = async () => text(await sendRequest(urlFor(200), { method: 'GET' }));
  expect(await port()).toBe(await port());
});

test('an abort just as a response ends does not throw or break later requests', async () => {
  const stop = new AbortController();
  const response = await sendRequest(urlFor(200), { method: 'GET', signal: stop.signal });
  const { socket } = response;
  response.on('data', () => stop.abort());
  await once(socket, 'close');
  expect((await createFetch({})(urlFor(200))).status).toBe(200);
});

test.each([204, 307])('status %i is passed to the SDK unchanged', async (status) => {
  expect((await createFetch({})(urlFor(status))).status).toBe(status);
});
