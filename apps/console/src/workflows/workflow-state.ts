import { queryOptions } from '@tanstack/react-query';
import { isApiError } from '#client';
import type { WorkflowView } from '#contracts';
import { api } from '../api/client.js';
import type { DraftBase, Draft } from './draft.js';

/** The workflow that a page shows: its version on main, the user's draft of it, or both. */
export interface WorkflowState {
  id: string;
  onMain: WorkflowView | null;
  draft: Draft | undefined;
}

/** The query's data is null if the workflow is not on main. */
export function workflowOnMainQuery(id: string) {
  return queryOptions({
    queryKey: ['workflows', id],
    queryFn: () =>
      api
        .getWorkflow(id)
        .catch((error: unknown) => (isApiError(error, 'WORKFLOW_NOT_FOUND') ? null : Promise.reject(error))),
  });
}

export function baseOf(onMain: WorkflowView | null): DraftBase {
  return onMain ? { sha: onMain.commit_sha, yaml: onMain.yaml_content ?? '' } : undefined;
}
