import { queryOptions, useQuery } from '@tanstack/react-query';
import type { AccessScope, Run } from '#contracts';
import { api } from './client.js';

export const sessionQuery = queryOptions({
  queryKey: ['session'],
  queryFn: () => api.getSession(),
  // Until the first answer there is no socket to tell that the server is back.
  refetchInterval: ({ state }) => (state.data ? false : 2000),
});

export function scopeToSteer(run: Run): AccessScope {
  return run.source === 'simulation' ? 'simulate' : 'run';
}

/** Says why the token cannot do something, if it cannot. */
export function useScopeFault(scope: AccessScope | undefined): string | undefined {
  const { data } = useQuery({ ...sessionQuery, refetchOnMount: false });
  const isAllowed = !scope || !data || data.scopes.includes(scope);
  return isAllowed ? undefined : `This needs a token with the scope "${scope}".`;
}
