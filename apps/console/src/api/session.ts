import { queryOptions, useQuery } from '@tanstack/react-query';
import type { AccessScope, Run } from '#contracts';
import { api } from './client.js';

export const sessionQuery = queryOptions({
  queryKey: ['session'],
  queryFn: () => api.getSession(),
  // Until the first response there is no socket whose reconnect would trigger a refetch.
  refetchInterval: ({ state }) => (state.data ? false : 2000),
});

/** Returns the scope that is needed to cancel, resume or rerun a run. */
export function scopeToControl(run: Run): AccessScope {
  return run.source === 'simulation' ? 'simulate' : 'run';
}

/** Returns a message for the user if the signed-in token lacks `scope`. */
export function useMissingScopeMessage(scope: AccessScope | undefined): string | undefined {
  const { data } = useQuery({ ...sessionQuery, refetchOnMount: false });
  const isAllowed = !scope || !data || data.scopes.includes(scope);
  return isAllowed ? undefined : `This needs a token with the scope "${scope}".`;
}
