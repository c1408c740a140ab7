import { queryOptions } from '@tanstack/react-query';
import type { WorkflowView } from '#contracts';
import { isRefusal } from '../api/http.js';
import { getWorkflow } from '../api/queries.js';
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
      getWorkflow(id).catch((error: unknown) =>
        isRefusal(error, 'WORKFLOW_NOT_FOUND') ? null : Promise.reject(error),
      ),
  });
}

export function baseOf(main: WorkflowView | null): Base {
  return main ? { sha: main.commit_sha, yaml: main.yaml_content ?? '' } : undefined;
}
