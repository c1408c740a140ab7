import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { jwtVerify } from 'jose';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { completeWithSdk } from '../clients/sdk-client.js';
import { ModelResolver } from '../settings/model-resolver.js';

let requests;
let serve;
const server = createServer(async (request, response) => {
  const seen = { url: request.url, headers: request.headers, body: await text(request) };
  requests.push(seen);
  const [status, body] = await serve(seen);
  response.writeHead(status).end(body);
});
await once(server.listen(0, '127.0.0.1'), 'listening');
afterAll(() => server.close().closeAllConnections());
const ORIGIN = `http://127.0.0.1:${server.address().port}`;

const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
/** Each account has a new name, because tokens are kept for as long as the process lives. */
const newServiceAccount = () => ({
  type: 'service_account',
  project_id: 'acme',
  client_email: `${randomUUID()}@acme.test`,
  private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
});
const countTokenRequests = () => requests.filter(({ url }) => url === '/token').length;
const issueToken = () => [
  200,
  JSON.stringify({ access_token: `token-${countTokenRequests()}`, expires_in: 3600 }),
];
const ANSWER = { candidates: [{ content: { parts: [{ text: 'Hi' }] }, finishReason: 'STOP' }] };
const answer = () => [200, `data: ${JSON.stringify(ANSWER)}\n\n`];

/** Returns a function that calls Gemini with an account. `token` and `model` answer for the two services. */
function setUp({ token = issueToken, model = answer, account = newServiceAccount(), providers } = {}) {
  requests = [];
  serve = (seen) => (seen.url === '/token' ? token : model)(seen);
  const environment = {
    GOOGLE_VERTEX_BASE_URL: ORIGIN,
    GOOGLE_APPLICATION_CREDENTIALS: JSON.stringify({ ...account, token_uri: `${ORIGIN}/token` }),
  };
  const resolver = new ModelResolver({ environment }, { current: () => ({ providers }) });
  return (signal = new AbortController().signal) =>
    completeWithSdk(
      resolver.resolve('vertex/gemini-2.5-pro')[0],
      { messages: [{ role: 'user', content: 'Hello' }], tools: [] },
      { signal, onAccepted() {}, onDelta() {}, onUsage() {} },
    ).catch(({ code, message, details }) => ({ code, message, details }));
}

test("many calls share a service account's token, which is renewed before it expires", async () => {
  const ask = setUp();
  await Promise.all(Array.from({ length: 5 }, () => ask()));
  expect(await ask()).toMatchObject({ text: 'Hi' });
  expect(countTokenRequests()).toBe(1);
  const assertion = new URLSearchParams(requests[0].body).get('assertion');
  const { payload } = await jwtVerify(assertion, publicKey, { audience: `${ORIGIN}/token` });
  expect(payload.scope).toBe('https://www.googleapis.com/auth/cloud-platform');

  vi.setSystemTime(Date.now() + 56 * 60_000);
  onTestFinished(() => vi.useRealTimers());
  await ask();
  expect(requests.at(-1)).toMatchObject({
    url: '/v1/projects/acme/locations/global/publishers/google/models/gemini-2.5-pro:streamGenerateContent?alt=sse',
    headers: { authorization: 'Bearer token-2' },
  });
});

test("the token is asked for through the provider's proxy", async () => {
  const ask = setUp({ providers: { vertex: { type: 'vertex', proxy: ORIGIN } } });
  await ask();
  // A request to a proxy has the whole URL in place of the path.
  expect(requests[0].url).toBe(`${ORIGIN}/token`);
});

test('a token that is refused is masked, and is not used again', async () => {
  const ask = setUp({ model: ({ headers }) => [401, headers.authorization] });
  expect((await ask()).message).toContain('401: Bearer [access token]; check GOOGLE_APPLICATION_CREDENTIALS');
  await ask();
  expect(countTokenRequests()).toBe(2);
});

test('a call that is aborted leaves its request for a token to the others', async () => {
  const controller = new AbortController();
  const token = async () => {
    controller.abort();
    await aborted;
    return issueToken();
  };
  const ask = setUp({ token });
  const aborted = ask(controller.signal);
  expect(await ask()).toMatchObject({ text: 'Hi' });
  expect(requests).toHaveLength(2);
});

test.each([
  [400, { code: 'not_configured', message: expect.stringContaining('refresh_token=[GOOGLE_APPLICATION') }],
  [503, { code: 'provider_error', details: { throttled: true } }],
  [200, { code: 'provider_error', message: expect.stringContaining('gave no token') }],
])("the token service's %i without a token, for a user's account", async (status, expected) => {
  const account = { type: 'authorized_user', client_id: 'a', client_secret: 'hush', refresh_token: '1//x' };
  expect(await setUp({ account, token: ({ body }) => [status, body] })()).toMatchObject(expected);
});
