import { useMemo } from 'react';
import type { SimBranch } from '#contracts';
import { api } from '../api/client.js';
import { writeStored, survivesReload, useStored } from '../local-storage.js';

/** The workflow's file at the commit where an edit began. Undefined for a new workflow. */
export type DraftBase = { sha: string; yaml: string } | undefined;

/** An edit that is not on main, with the version that it was made from. It is stored in localStorage as JSON. */
export interface Draft {
  yaml: string;
  base?: DraftBase;
}

function keyOf(workflowId: string): string {
  return `draft.${workflowId}`;
}

export function storeDraft(workflowId: string, draft: Draft | undefined): void {
  writeStored(keyOf(workflowId), draft ? JSON.stringify(draft) : null);
}

export function useDraft(workflowId: string): Draft | undefined {
  const stored = useStored(keyOf(workflowId));
  return useMemo((): Draft | undefined => (stored === null ? undefined : JSON.parse(stored)), [stored]);
}

export function isDraftPersisted(workflowId: string): boolean {
  return survivesReload(keyOf(workflowId));
}

export function createSimBranch(workflowId: string, yaml: string): Promise<SimBranch> {
  return api.createSimBranch({ workflow_id: workflowId, yaml_content: yaml });
}
