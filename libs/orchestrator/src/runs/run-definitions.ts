import type { Run, RunDefinition } from '#contracts';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { allPlans, decodeText, toGraphView, workflowPaths } from '#language';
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

/** Loads the plan and the files of a run's tree, which are stored with its root. Throws `UnloadableError` if refused. */
export async function loadPinnedWorkflow(
  store: Store,
  catalog: Catalog,
  run: RunSummary,
): Promise<PinnedWorkflow> {
  const root = run.root_run_id === null ? run : await store.runs.requireSummary(run.root_run_id);
  return UnloadableError.from(root.id, () => catalog.loadFromSnapshot(root));
}

/**
 * Resolves to a function that gives the definition of any run in the same tree as `summary`. If the tree's snapshot does
 * not compile, a definition has its files and an empty graph.
 */
export async function loadDefinitions(
  store: Store,
  catalog: Catalog,
  summary: RunSummary,
): Promise<(run: RunVersion) => RunDefinition> {
  try {
    const { plan: rootPlan, texts } = await loadPinnedWorkflow(store, catalog, summary);
    return (run) => {
      const plan = allPlans(rootPlan).find((each) => each.id === run.workflow_id) ?? rootPlan;
      return buildDefinition(run, texts, plan.path, toGraphView(plan.graph));
    };
  } catch (error) {
    if (!(error instanceof UnloadableError)) throw error;
    const texts = await readTexts(store, summary.snapshot_id);
    return (run) => {
      const path = workflowPaths(run.workflow_id).find((each) => texts.has(each)) ?? '';
      return buildDefinition(run, texts, path, { blocks: [], edges: [] });
    };
  }
}
