import {
  type Approval,
  type Artifact,
  type RunDefinition,
  type EventFrame,
  type Page,
  type PageQuery,
  PinrunError,
  type RunReport,
  type Run,
  type RunListQuery,
  type RunNode,
  type RunStateView,
  type RunTree,
  invalidFieldsError,
  isFinished,
  toEventFrame,
  toPage,
} from '#contracts';
import { stateAt } from '#engine';
import type { Catalog, PinnedWorkflow } from '#gitops';
import { allPlans, toGraphView } from '#language';
import type { RunSummary, Store } from '#store';

const UNLIMITED_PAGE: PageQuery = { limit: Number.MAX_SAFE_INTEGER - 1 };

function buildDefinition(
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

/**
 * Answers read-only queries about stored runs, for the HTTP API and the MCP tools. It never needs the repository,
 * because each run is stored with its snapshot.
 */
export class RunReader {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
  ) {}

  list(query: RunListQuery): Promise<Page<Run>> {
    return this.store.runs.list(query);
  }

  listApprovals(page: PageQuery): Promise<Page<Approval>> {
    return this.store.nodes.listOpenApprovals(page);
  }

  async listNodes(id: string, page: PageQuery): Promise<Page<RunNode>> {
    return this.store.nodes.list(await this.store.runs.requireSummary(id), page);
  }

  async listArtifacts(id: string, page: PageQuery): Promise<Page<Artifact>> {
    return this.store.artifacts.list((await this.store.runs.requireSummary(id)).id, page);
  }

  async readArtifact(id: string, path: string): Promise<Buffer> {
    const content = await this.store.artifacts.read((await this.store.runs.requireSummary(id)).id, path);
    if (!content)
      throw new PinrunError(
        'ARTIFACT_NOT_FOUND',
        `Run ${id} kept no file "${path}"; GET /api/runs/${id}/artifacts lists what it kept.`,
      );
    return content;
  }

  async listChildren(id: string, page: PageQuery): Promise<Page<Run>> {
    return this.store.runs.listChildren((await this.store.runs.requireSummary(id)).id, page);
  }

  /** Returns a run with its descendants nested in it. */
  async getTree(id: string): Promise<RunTree> {
    const { root_run_id } = await this.store.runs.requireSummary(id);
    const treesById = new Map<string | null, RunTree>();
    for (const run of await this.store.runs.listTree(root_run_id ?? id)) {
      const entry = { ...run, children: [] };
      treesById.set(run.id, entry);
      treesById.get(run.parent_run_id)?.children.push(entry);
    }
    // The run is missing only if it was deleted between the two queries. The second call then throws RUN_NOT_FOUND.
    return treesById.get(id) ?? this.getTree(id);
  }

  async getDefinition(id: string): Promise<RunDefinition> {
    const summary = await this.store.runs.requireSummary(id);
    return buildDefinition(await this.loadPinnedWorkflow(summary), summary);
  }

  async listEvents(id: string, afterEventId: number, limit: number): Promise<Page<EventFrame>> {
    const summary = await this.store.runs.requireSummary(id);
    return toPage(
      await this.store.events.listAfter(summary.seq, afterEventId, limit + 1),
      limit,
      (event) => toEventFrame(summary, event),
      (event) => event.id,
    );
  }

  /** Whether the run has ended, and has no event after `afterEventId`. */
  async hasNoMoreEvents(id: string, afterEventId: number): Promise<boolean> {
    const summary = await this.store.runs.requireSummary(id);
    return (
      isFinished(summary) && (await this.store.events.listAfter(summary.seq, afterEventId, 1)).length === 0
    );
  }

  /** Folds the journal up to an event, or else up to the run's last event, and returns the run's state at that point. */
  async getStateAt(id: string, eventId: number | undefined): Promise<RunStateView> {
    const summary = await this.store.runs.requireSummary(id);
    const journals = await this.store.readJournals(summary.root_run_id ?? id);
    const lastEventId = journals.find((journal) => journal.runId === id)?.events.length ?? 0;
    const state = stateAt(
      (await this.loadPinnedWorkflow(summary)).plan,
      journals,
      id,
      eventId ?? lastEventId,
    );
    if (state) return state;
    throw invalidFieldsError('REQUEST_INVALID', [
      { field: 'at', code: 'maximum', message: `at must be at most ${lastEventId}, the run's last event` },
    ]);
  }

  /** Exports a run and its descendants in full. Only the streamed fragments of model output are left out. */
  async getReport(id: string): Promise<RunReport> {
    const pinned = await this.loadPinnedWorkflow(await this.store.runs.requireSummary(id));
    const buildReport = async ({ children, ...run }: RunTree): Promise<RunReport> => {
      const summary = await this.store.runs.requireSummary(run.id);
      const logs = new Map<string, string[]>();
      const report: RunReport = {
        run,
        definition: buildDefinition(pinned, run),
        nodes: (await this.store.nodes.list(summary, UNLIMITED_PAGE)).items,
        logs: {},
        model_calls: [],
        events: [],
        children: [],
      };
      for (const event of await this.store.events.listAfter(summary.seq, 0)) {
        if (event.type === 'node.log') {
          const { node_id, lines } = event.payload;
          logs.set(node_id, (logs.get(node_id) ?? []).concat(lines));
        } else if (event.type === 'model.called') {
          report.model_calls.push(toEventFrame(run, event).payload);
        } else if (event.type !== 'node.stream.delta') {
          report.events.push(toEventFrame(run, event));
        }
      }
      for (const child of children) report.children.push(await buildReport(child));
      return { ...report, logs: Object.fromEntries(logs) };
    };
    return buildReport(await this.getTree(id));
  }

  /** Loads the plan and the files of a run's tree, which are stored with the tree's root. */
  private async loadPinnedWorkflow(run: RunSummary): Promise<PinnedWorkflow> {
    const root = run.root_run_id === null ? run : await this.store.runs.requireSummary(run.root_run_id);
    return this.catalog.loadFromSnapshot(root);
  }
}
