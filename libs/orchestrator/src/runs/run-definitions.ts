import type { Run, RunDefinition } from '#contracts';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { type Plan, allPlans, decodeText, toGraphView, workflowPaths } from '#language';
import type { RunSummary, Store } from '#store';
import { UnloadableError } from './unloadable-error.js';

type RunVersion = Pick<Run, 'workflow_id' | 'commit_sha'>;

function buildDefinition(
  { workflow_id, commit_sha }: RunVersion,
  texts: PinnedWorkflow['texts'],
  path: string,
  graph: RunDefinition['graph'],
): RunDefinition {
  const files = Object.fromEntries([...texts].filter(([other]) => other !== path));
  return { workflow_id, commit_sha, path, yaml_content: texts.get(path) ?? '', graph, files };
}

/** The files of a snapshot that are text. */
async function readTexts(store: Store, snapshotId: string): Promise<Map<string, string>> {
  const texts = new Map<string, string>();
  for (const { path, content } of (await store.readSnapshot(snapshotId)).files) {
    const { text, error } = decodeText(content);
    if (!error) texts.set(path, text);
  }
  return texts;
}

/** Loads the plan of a run's tree, which is stored with the tree's root. Throws `UnloadableError` if it is refused. */
export async function loadRootPlan(
  store: Store,
  catalog: Catalog,
  { id, root_run_id }: RunSummary,
): Promise<Plan> {
  const root = await store.runs.requireSummary(root_run_id ?? id);
  return (await UnloadableError.from(root.id, () => catalog.loadFromSnapshot(root))).plan;
}

/**
 * Loads the snapshot of a run's tree, for `RunReader` and `RunExporter`. Resolves to a function that gives the definition of any run in
 * that tree. If the snapshot does not compile, a definition has its files and an empty graph.
 */
export async function loadDefinitions(
  store: Store,
  catalog: Catalog,
  { id, root_run_id }: RunSummary,
): Promise<(run: RunVersion) => RunDefinition> {
  const root = await store.runs.requireSummary(root_run_id ?? id);
  try {
    const { plan: rootPlan, texts } = await UnloadableError.from(root.id, () =>
      catalog.loadFromSnapshot(root),
    );
    return (run) => {
      const plan = allPlans(rootPlan).find((each) => each.id === run.workflow_id) ?? rootPlan;
      return buildDefinition(run, texts, plan.path, toGraphView(plan.graph));
    };
  } catch (error) {
    if (!(error instanceof UnloadableError)) throw error;
    const texts = await readTexts(store, root.snapshot_id);
    return (run) => {
      const path = workflowPaths(run.workflow_id).find((each) => texts.has(each)) ?? '';
      return buildDefinition(run, texts, path, { blocks: [], edges: [] });
    };
  }
}
