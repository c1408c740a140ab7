import { setMaxListeners } from 'node:events';
import { type ClientRequest, type IncomingMessage, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { VERSION } from '#contracts';

const CONNECT_TIMEOUT_MS = 10_000;

interface Outgoing {
  method: string;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal | undefined;
}

/** An address that drops packets must leave time for an alias's fallbacks. */
function limitConnecting(request: ClientRequest, event: 'connect' | 'secureConnect'): void {
  request.once('socket', (socket) => {
    if (!socket.connecting) return;
    const timer = setTimeout(
      () => request.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_MS / 1000} s`)),
      CONNECT_TIMEOUT_MS,
    );
    socket.once(event, () => clearTimeout(timer)).once('close', () => clearTimeout(timer));
  });
}

/**
 * A request to an address from the settings. Once connected, only the signal ends it: `fetch` gives up after 300 s
 * of silence, and a model may think for longer. No redirect is followed, as it would carry the key along.
 */
export function send(url: string, { method, headers, body, signal }: Outgoing): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const address = new URL(url);
    const isSecure = address.protocol === 'https:';
    const request = (isSecure ? secureRequest : plainRequest)(
      address,
      { method, headers: { 'user-agent': `pinrun/${VERSION}`, 'accept-encoding': 'identity', ...headers } },
      resolve,
    );
    // With no error: if the response has just ended, nothing listens on its socket, and one would end the process.
    const abort = (): void => void request.destroy();
    signal?.addEventListener('abort', abort);
    if (!request.reusedSocket) limitConnecting(request, isSecure ? 'secureConnect' : 'connect');
    request
      .on('error', reject)
      .on('close', () => signal?.removeEventListener('abort', abort))
      .end(body);
  });
}

export function headersOf({ headers }: IncomingMessage): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));
}

function streamOf(response: IncomingMessage): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Buffer> = response[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void response.destroy(),
  });
}

/** `send`, in the shape that the SDKs take. They pass a URL, and a body of text. */
export const patientFetch: typeof fetch = async (input, { method = 'GET', headers, body, signal } = {}) => {
  // An MCP client has one signal for all its requests.
  if (signal) setMaxListeners(0, signal);
  const response = await send(input instanceof Request ? input.url : input.toString(), {
    method,
    headers: Object.fromEntries(new Headers(headers)),
    body: typeof body === 'string' ? body : undefined,
    signal: signal ?? undefined,
  });
  const { statusCode: status = 0 } = response;
  const isBodiless = [204, 205, 304].includes(status);
  if (isBodiless) response.resume();
  return new Response(isBodiless ? null : streamOf(response), { status, headers: headersOf(response) });
};
