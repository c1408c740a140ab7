import { MutationCache, QueryCache, QueryClient } from '@tanstack/react-query';
import { isApiError } from '#client';

/** A token can be revoked, or the first one made, while a page is open. */
export function noticeSignOut(error: unknown): void {
  if (isApiError(error, 'UNAUTHENTICATED')) refresh('session');
}

export const cache = new QueryClient({
  queryCache: new QueryCache({ onError: noticeSignOut }),
  mutationCache: new MutationCache({ onError: noticeSignOut }),
  defaultOptions: {
    // A server on loopback answers while the browser is offline. All is asked again when the socket is back.
    queries: { networkMode: 'always', retry: false, staleTime: 1000 },
    mutations: { networkMode: 'always' },
  },
});

/** Asks again for all whose key starts so. */
export function refresh(...queryKey: string[]): void {
  void cache.invalidateQueries({ queryKey });
}
