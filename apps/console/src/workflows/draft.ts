import { useMemo } from 'react';
import type { SimBranch } from '#contracts';
import { api } from '../api/client.js';
import { remember, survivesReload, useRemembered } from '../remembered.js';

/** A workflow's file as it stands at a commit. Nothing, if it is not there. */
export type Base = { sha: string; yaml: string } | undefined;

/** An edit that is not on main, with what it was made from. It is kept in the browser. */
export interface Draft {
  yaml: string;
  base?: Base;
}

function keyOf(workflowId: string): string {
  return `draft.${workflowId}`;
}

export function keepDraft(workflowId: string, draft: Draft | undefined): void {
  remember(keyOf(workflowId), draft ? JSON.stringify(draft) : null);
}

export function useDraft(workflowId: string): Draft | undefined {
  const stored = useRemembered(keyOf(workflowId));
  return useMemo((): Draft | undefined => (stored === null ? undefined : JSON.parse(stored)), [stored]);
}

export function isDraftSafe(workflowId: string): boolean {
  return survivesReload(keyOf(workflowId));
}

export function makeSimBranch(workflowId: string, yaml: string): Promise<SimBranch> {
  return api.createSimBranch({ workflow_id: workflowId, yaml_content: yaml });
}
