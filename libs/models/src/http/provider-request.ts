import type { IncomingMessage } from 'node:http';
import { Failure, LIMITS, formatBytes } from '#contracts';
import type { Provider } from '../settings/model-resolver.js';
import { httpFailure, networkFailure } from './provider-errors.js';
import { headersOf, send } from './transport.js';

/** A model that is reached over the network. */
export interface Endpoint {
  /** `provider/model` */
  name: string;
  id: string;
  provider: Provider;
}

/** Hands on each chunk as it comes. What `take` throws ends the request. */
export function readChunks(
  { name, provider }: Endpoint,
  response: IncomingMessage,
  take: (chunk: Buffer) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      reject(error instanceof Failure ? error : networkFailure(name, provider, error));
      response.off('data', receive).destroy();
    };
    const receive = (chunk: Buffer): void => {
      try {
        take(chunk);
      } catch (error) {
        fail(error);
      }
    };
    response.on('data', receive).on('end', resolve).on('error', fail);
  });
}

export function checkSize(name: string, size: number): void {
  if (size > LIMITS.outputBytes)
    throw new Failure(
      'limit_exceeded',
      `the answer of ${name} is larger than ${formatBytes(LIMITS.outputBytes)}`,
    );
}

export async function readText(endpoint: Endpoint, response: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  await readChunks(endpoint, response, (chunk) => {
    checkSize(endpoint.name, (size += chunk.length));
    chunks.push(chunk);
  });
  return Buffer.concat(chunks).toString();
}

export function bearer({ key }: Provider): Record<string, string> {
  return key ? { authorization: `Bearer ${key}` } : {};
}

/** Gives the response if the provider took the request, and throws why if not. */
export async function post(
  endpoint: Endpoint,
  path: string,
  headers: Record<string, string>,
  body: object,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const { name, provider } = endpoint;
  const response = await send(provider.baseUrl + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
    signal,
  }).catch((error: unknown) => Promise.reject(networkFailure(name, provider, error)));
  const { statusCode: status = 0 } = response;
  if (status < 300) return response;
  throw httpFailure(name, provider, {
    status,
    headers: headersOf(response),
    // The status stands, even if its explanation breaks off.
    body: await readText(endpoint, response).catch(() => ''),
  });
}
