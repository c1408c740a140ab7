import { infiniteQueryOptions, queryOptions } from '@tanstack/react-query';
import type {
  Approval,
  Definition,
  GitStatus,
  Health,
  Page,
  Run,
  WorkflowSummary,
  WorkflowView,
} from '#contracts';
import { get, getAll, path, withQuery } from './http.js';

/** No event tells of a commit. */
const GIT_POLL_MS = 5000;

export function pagedQuery<Item>(queryKey: string[], url: string) {
  return infiniteQueryOptions({
    queryKey,
    queryFn: ({ pageParam }) => get<Page<Item>>(withQuery(url, { cursor: pageParam })),
    initialPageParam: '',
    getNextPageParam: (page) => page.next_cursor,
    select: ({ pages }) => pages.flatMap((page) => page.items),
  });
}

export const healthQuery = queryOptions({ queryKey: ['health'], queryFn: () => get<Health>('/health') });

export const gitQuery = queryOptions({
  queryKey: ['git'],
  queryFn: () => get<GitStatus>('/api/git/status'),
  refetchInterval: GIT_POLL_MS,
});

export const approvalsQuery = pagedQuery<Approval>(['approvals'], '/api/approvals');

export const workflowsQuery = queryOptions({
  queryKey: ['workflows'],
  queryFn: () => getAll<WorkflowSummary>('/api/workflows'),
});

export function getWorkflow(id: string, ref?: string): Promise<WorkflowView> {
  return get(withQuery(path`/api/workflows/${id}`, { ref }));
}

export function runQuery(id: string) {
  return queryOptions({ queryKey: ['run', id], queryFn: () => get<Run>(path`/api/runs/${id}`) });
}

export function definitionQuery(runId: string) {
  return queryOptions({
    queryKey: ['definition', runId],
    queryFn: () => get<Definition>(path`/api/runs/${runId}/definition`),
    staleTime: Infinity,
  });
}
