import { MutationCache, QueryCache, QueryClient } from '@tanstack/react-query';
import { isApiError } from '#client';

/** Refetches the session after a 401. A token can be revoked, or the first one made, while a page is open. */
export function refreshSessionIfSignedOut(error: unknown): void {
  if (isApiError(error, 'UNAUTHENTICATED')) refresh('session');
}

export const queryClient = new QueryClient({
  queryCache: new QueryCache({ onError: refreshSessionIfSignedOut }),
  mutationCache: new MutationCache({ onError: refreshSessionIfSignedOut }),
  defaultOptions: {
    // A server on loopback answers even while the browser is offline. Nothing is retried here, as every query is
    // refetched when the socket reconnects.
    queries: { networkMode: 'always', retry: false, staleTime: 1000 },
    mutations: { networkMode: 'always' },
  },
});

/** Refetches every query whose key starts with these parts. */
export function refresh(...queryKey: string[]): void {
  void queryClient.invalidateQueries({ queryKey });
}
