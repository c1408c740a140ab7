import { queryOptions } from '@tanstack/react-query';
import { isApiError } from '#client';
import type { WorkflowView } from '#contracts';
import { api } from '../api/client.js';
import type { Base, Draft } from './draft.js';

/** What a workflow's page is about: the workflow on main, an edit of it, or both. */
export interface Subject {
  id: string;
  main: WorkflowView | null;
  draft: Draft | undefined;
}

/** Null, if it is not on main. */
export function mainQuery(id: string) {
  return queryOptions({
    queryKey: ['workflows', id],
    queryFn: () =>
      api
        .getWorkflow(id)
        .catch((error: unknown) => (isApiError(error, 'WORKFLOW_NOT_FOUND') ? null : Promise.reject(error))),
  });
}

export function baseOf(main: WorkflowView | null): Base {
  return main ? { sha: main.commit_sha, yaml: main.yaml_content ?? '' } : undefined;
}
