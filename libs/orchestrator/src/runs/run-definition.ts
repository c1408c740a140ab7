import type { Run, RunDefinition } from '#contracts';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { allPlans, toGraphView } from '#language';
import type { RunSummary, Store } from '#store';

/** Loads the plan and the files of a run's tree, which are stored with the tree's root. */
export async function loadPinnedWorkflow(
  store: Store,
  catalog: Catalog,
  run: RunSummary,
): Promise<PinnedWorkflow> {
  const root = run.root_run_id === null ? run : await store.runs.requireSummary(run.root_run_id);
  return catalog.loadFromSnapshot(root);
}

/** Describes the workflow of one run of a tree. */
export function buildDefinition(
  { plan: rootPlan, texts }: PinnedWorkflow,
  run: Pick<Run, 'workflow_id' | 'commit_sha'>,
): RunDefinition {
  const plan = allPlans(rootPlan).find(({ id }) => id === run.workflow_id) ?? rootPlan;
  return {
    workflow_id: plan.id,
    commit_sha: run.commit_sha,
    path: plan.path,
    yaml_content: texts.get(plan.path) ?? '',
    graph: toGraphView(plan.graph),
    files: Object.fromEntries([...texts].filter(([path]) => path !== plan.path)),
  };
}
