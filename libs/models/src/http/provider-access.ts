import { KEY_HEADERS, hasKeyHeader } from '../settings/headers.js';
import type { Provider } from '../settings/model-resolver.js';
import type { Endpoint } from './provider-request.js';
import { createFetch } from './transport.js';

/** Adds the query of the provider's base URL to a request's URL, which may have a query of its own. */
export function withProviderQuery({ query }: Provider, url: string): string {
  return query ? `${url}${url.includes('?') ? '&' : '?'}${query}` : url;
}

/** Adds the provider's headers to those of a client, whose names are in lower case. */
export function withProviderHeaders(
  { key, headers = {}, credentials }: Provider,
  clientHeaders: Record<string, string>,
): Record<string, string> {
  // Without a key, a client sends a placeholder. That must not compete with the real credentials.
  const dropsPlaceholder = !key && (credentials || hasKeyHeader(headers));
  const kept = Object.entries(clientHeaders).filter(
    ([name]) => !(dropsPlaceholder && KEY_HEADERS.includes(name)),
  );
  // This header is a list, and the request depends on the entries that the client has put there.
  const betas = [clientHeaders['anthropic-beta'], headers['anthropic-beta']].filter(Boolean).join(',');
  return { ...Object.fromEntries(kept), ...headers, ...(betas && { 'anthropic-beta': betas }) };
}

/**
 * Returns the `fetch` for a provider's SDK, which adds the provider's query, headers and credentials. It may sign the
 * request, so any change to the body must be made before it is called.
 */
export function createProviderFetch(endpoint: Endpoint, onActivity: () => void): typeof fetch {
  const { provider } = endpoint;
  const send = createFetch({ onActivity, proxy: provider.proxy });
  return async (input, { method = 'GET', headers, body, signal } = {}) => {
    const request = {
      url: withProviderQuery(provider, input instanceof Request ? input.url : input.toString()),
      method,
      headers: withProviderHeaders(provider, Object.fromEntries(new Headers(headers))),
      body: typeof body === 'string' ? body : undefined,
      signal: signal ?? undefined,
    };
    const authorization = await provider.credentials?.authorize(request, endpoint);
    const response = await send(request.url, {
      ...request,
      headers: { ...request.headers, ...authorization },
    });
    if (response.status === 401) provider.credentials?.onRejected?.();
    return response;
  };
}
