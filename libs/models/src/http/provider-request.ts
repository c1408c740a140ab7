import type { IncomingMessage } from 'node:http';
import { Failure, LIMITS, formatBytes } from '#contracts';
import type { Provider } from '../settings/model-resolver.js';
import { withProviderHeaders, withProviderQuery } from './provider-access.js';
import { httpFailure, networkFailure } from './provider-errors.js';
import { headersOf, sendRequest } from './transport.js';

/** A model that is reached over the network. */
export interface Endpoint {
  /** `provider/model` */
  name: string;
  id: string;
  provider: Provider;
}

/**
 * Passes each chunk of a response to `onChunk`, and resolves at the end of the body. If `onChunk` throws, the response
 * is destroyed and the promise rejects.
 */
export function readChunks(
  { name, provider }: Endpoint,
  response: IncomingMessage,
  onChunk: (chunk: Buffer) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      reject(networkFailure(name, provider, error));
      response.off('data', receive).destroy();
    };
    const receive = (chunk: Buffer): void => {
      try {
        onChunk(chunk);
      } catch (error) {
        fail(error);
      }
    };
    response.on('data', receive).on('end', resolve).on('error', fail);
  });
}

export function checkAnswerSize(name: string, size: number): void {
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
    size += chunk.length;
    checkAnswerSize(endpoint.name, size);
    chunks.push(chunk);
  });
  return Buffer.concat(chunks).toString();
}

export function bearerHeader({ key }: Provider): Record<string, string> {
  return key ? { authorization: `Bearer ${key}` } : {};
}

/** Posts JSON to a provider. Returns the response if its status is below 300, and otherwise throws a `Failure`. */
export async function postJson(
  endpoint: Endpoint,
  path: string,
  headers: Record<string, string>,
  body: object,
  { signal, onActivity }: { signal: AbortSignal; onActivity?: () => void },
): Promise<IncomingMessage> {
  const { name, provider } = endpoint;
  const response = await sendRequest(withProviderQuery(provider, provider.baseUrl + path), {
    method: 'POST',
    headers: withProviderHeaders(provider, { 'content-type': 'application/json', ...headers }),
    body: JSON.stringify(body),
    signal,
    onActivity,
    proxy: provider.proxy,
  }).catch((error: unknown) => Promise.reject(networkFailure(name, provider, error)));
  const { statusCode: status = 0 } = response;
  if (status < 300) return response;
  throw httpFailure(name, provider, {
    status,
    headers: headersOf(response),
    // The status is reported even if the body cannot be read.
    body: await readText(endpoint, response).then(
      (text) => provider.proxy?.mask(text) ?? text,
      () => '',
    ),
  });
}
