import { setMaxListeners } from 'node:events';
import { type ClientRequest, type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { Failure, VERSION } from '#contracts';
import { CONNECT_TIMEOUT_MS, buildProxyOptions } from './proxy-agent.js';
import { isProxyRefusal, proxyConnectionFailure, proxyStatusFailure } from './proxy-errors.js';
import type { ProxyServer } from './proxy-server.js';

/** How a request reaches its server, whatever it asks for. */
export interface ConnectionOptions {
  /** Called whenever the server sends anything, even a keep-alive. */
  onActivity?: () => void;
  /** If undefined, the server is reached directly. */
  proxy?: ProxyServer;
}

interface RequestOptions extends ConnectionOptions {
  method: string;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal | undefined;
}

/** Limits the time to connect, so that a host that drops packets leaves time for an alias's fallback models. */
function setConnectTimeout(request: ClientRequest, event: 'connect' | 'secureConnect'): void {
  request.once('socket', (socket) => {
    if (!socket.connecting) return;
    const timer = setTimeout(
      () => request.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_MS / 1000} s`)),
      CONNECT_TIMEOUT_MS,
    );
    socket.once(event, () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
  });
}

function watchActivity(request: ClientRequest, onActivity: () => void): void {
  request.once('socket', (socket) => {
    socket.on('data', onActivity);
    request.once('close', () => socket.off('data', onActivity));
  });
}

/** Resolves when a response's headers have arrived. If the proxy fails or refuses, rejects with a `Failure`. */
export function receiveResponse(
  request: ClientRequest,
  target: URL,
  proxy: ProxyServer | undefined,
): Promise<IncomingMessage> {
  // Once a tunnel is open, whatever comes through it is the server's.
  const forwarder = target.protocol === 'http:' ? proxy : undefined;
  return new Promise((resolve, reject) => {
    request
      .on('response', (response) => {
        if (!forwarder || !isProxyRefusal(response)) return resolve(response);
        response.destroy();
        reject(proxyStatusFailure(forwarder, target, response.statusCode ?? 0));
      })
      .on('error', (error) =>
        reject(
          forwarder && !(error instanceof Failure) ? proxyConnectionFailure(forwarder, target, error) : error,
        ),
      )
      // If the server answers "101 Switching Protocols", this is the only event that fires.
      .on('close', () => reject(new Error('the server closed the connection without an answer')));
  });
}

/**
 * Sends a request to a URL from the settings. Once it is connected there is no timeout, and only the signal stops it:
 * Node's `fetch` gives up after 300 s of silence, and a model may think for longer. Redirects are not followed, because
 * they would take the API key to another address. If a proxy fails or refuses, the error is a `Failure` that names it.
 */
export async function sendRequest(
  url: string,
  { method, headers, body, signal, onActivity, proxy }: RequestOptions,
): Promise<IncomingMessage> {
  signal?.throwIfAborted();
  const address = new URL(url);
  const isSecure = address.protocol === 'https:';
  const allHeaders = { 'user-agent': `pinrun/${VERSION}`, 'accept-encoding': 'identity', ...headers };
  const request = (isSecure ? secureRequest : plainRequest)(address, {
    method,
    headers: allHeaders,
    ...(proxy && buildProxyOptions(proxy, address, { headers: allHeaders, signal, keepAlive: true })),
  });
  // Destroyed without an error: if the response has just ended, its socket has no listener, and an error event would
  // crash the process.
  const abort = (): void => {
    request.destroy();
  };
  signal?.addEventListener('abort', abort);
  if (!request.reusedSocket) setConnectTimeout(request, isSecure ? 'secureConnect' : 'connect');
  if (onActivity) watchActivity(request, onActivity);
  request.on('close', () => signal?.removeEventListener('abort', abort)).end(body);
  return receiveResponse(request, address, proxy);
}

export function headersOf({ headers }: IncomingMessage): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));
}

function toWebStream(response: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel() {
      response.destroy();
    },
  });
}

/**
 * Returns `sendRequest` with the signature of `fetch`, for the AI and MCP SDKs. It supports only what they pass: a URL,
 * and a body that is a string.
 */
export function createFetch(connection: ConnectionOptions): typeof fetch {
  return async (input, { method = 'GET', headers, body, signal } = {}) => {
    // An MCP client shares one signal among all its requests, so many listeners are not a leak.
    if (signal) setMaxListeners(0, signal);
    const response = await sendRequest(input instanceof Request ? input.url : input.toString(), {
      ...connection,
      method,
      headers: Object.fromEntries(new Headers(headers)),
      body: typeof body === 'string' ? body : undefined,
      signal: signal ?? undefined,
    });
    const { statusCode: status = 0 } = response;
    const init = { status, headers: headersOf(response) };
    if (connection.proxy && status >= 400)
      return new Response(connection.proxy.mask(await text(response)), init);
    const isBodiless = [204, 205, 304].includes(status);
    if (isBodiless) response.resume();
    return new Response(isBodiless ? null : toWebStream(response), init);
  };
}
