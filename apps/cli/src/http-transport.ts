import { type IncomingMessage, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { arrayBuffer, text } from 'node:stream/consumers';
import type { Fetch, FetchResponse } from '#client';

function toFetchResponse(response: IncomingMessage): FetchResponse {
  return {
    status: response.statusCode ?? 0,
    headers: { get: (name) => response.headers[name]?.toString() ?? null },
    text: () => text(response),
    arrayBuffer: () => arrayBuffer(response),
    get body() {
      return ReadableStream.from(response);
    },
  };
}

/**
 * Sends the client's requests with node:http. Node's own `fetch` is slow to load, refuses some ports, and gives up
 * on a response after 300 s. `agent: false` leaves no connection open, so the command can exit at once.
 */
export const fetchWithNodeHttp: Fetch = (url, { method, headers, body, signal }) =>
  new Promise((resolve, reject) => {
    const request = url.startsWith('https:') ? httpsRequest : httpRequest;
    // Node sets no length for the body of a DELETE.
    const allHeaders = { ...headers, 'content-length': Buffer.byteLength(body ?? '') };
    request(url, { method, headers: allHeaders, signal, agent: false })
      .on('response', (response) => resolve(toFetchResponse(response)))
      .on('error', reject)
      .end(body);
  });
