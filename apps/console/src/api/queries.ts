import { infiniteQueryOptions, queryOptions } from '@tanstack/react-query';
import { type PageGetter, listAll } from '#client';
import { api } from './client.js';

/** The server sends no event for a commit, so main's status is polled. */
const GIT_POLL_MS = 5000;

/** The options of a query that loads a list page by page. Its data is the items of all pages so far. */
export function pagedQuery<Item>(queryKey: string[], getPage: PageGetter<Item>) {
  return infiniteQueryOptions({
    queryKey,
    queryFn: ({ pageParam }) => getPage({ cursor: pageParam || undefined }),
    initialPageParam: '',
    getNextPageParam: (page) => page.next_cursor,
    select: ({ pages }) => pages.flatMap((page) => page.items),
  });
}

export const healthQuery = queryOptions({ queryKey: ['health'], queryFn: () => api.getHealth() });

export const gitQuery = queryOptions({
  queryKey: ['git'],
  queryFn: () => api.getGitStatus(),
  refetchInterval: GIT_POLL_MS,
});

export const approvalsQuery = pagedQuery(['approvals'], api.listApprovals);

export const workflowsQuery = queryOptions({
  queryKey: ['workflows'],
  queryFn: () => listAll(api.listWorkflows),
});

export function runQuery(id: string) {
  return queryOptions({ queryKey: ['run', id], queryFn: () => api.getRun(id) });
}

export function definitionQuery(runId: string) {
  return queryOptions({
    queryKey: ['definition', runId],
    queryFn: () => api.getDefinition(runId),
    staleTime: Infinity,
  });
}
