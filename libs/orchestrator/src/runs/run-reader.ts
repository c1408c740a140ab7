import {
  type Approval,
  type Artifact,
  type Definition,
  type EventFrame,
  type Page,
  type PageQuery,
  PinrunError,
  type Report,
  type Run,
  type RunListQuery,
  type RunNode,
  type RunStateView,
  type RunTree,
  fieldsError,
  isFinished,
  toFrame,
  toPage,
} from '#contracts';
import { stateAt } from '#engine';
import type { Catalog, Pinned } from '#gitops';
import { allPlans, graphView } from '#language';
import type { RunHead, Store } from '#store';

const UNLIMITED_PAGE: PageQuery = { limit: Number.MAX_SAFE_INTEGER - 1 };

function buildDefinition(
  { plan: root, texts }: Pinned,
  run: Pick<Run, 'workflow_id' | 'commit_sha'>,
): Definition {
  const plan = allPlans(root).find(({ id }) => id === run.workflow_id) ?? root;
  return {
    workflow_id: plan.id,
    commit_sha: run.commit_sha,
    path: plan.path,
    yaml_content: texts.get(plan.path) ?? '',
    graph: graphView(plan.graph),
    files: Object.fromEntries([...texts].filter(([path]) => path !== plan.path)),
  };
}

/** Every view of stored runs. None of them needs the repository. */
export class RunReader {
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
  ) {}

  list(query: RunListQuery): Promise<Page<Run>> {
    return this.store.runs.list(query);
  }

  listApprovals(page: PageQuery): Promise<Page<Approval>> {
    return this.store.nodes.openApprovals(page);
  }

  async listNodes(id: string, page: PageQuery): Promise<Page<RunNode>> {
    return this.store.nodes.list(await this.store.runs.require(id), page);
  }

  async listArtifacts(id: string, page: PageQuery): Promise<Page<Artifact>> {
    return this.store.artifacts.list((await this.store.runs.require(id)).id, page);
  }

  async readArtifact(id: string, path: string): Promise<Buffer> {
    const content = await this.store.artifacts.read((await this.store.runs.require(id)).id, path);
    if (!content)
      throw new PinrunError(
        'ARTIFACT_NOT_FOUND',
        `Run ${id} kept no file "${path}"; GET /api/runs/${id}/artifacts lists what it kept.`,
      );
    return content;
  }

  async listChildren(id: string, page: PageQuery): Promise<Page<Run>> {
    return this.store.runs.children((await this.store.runs.require(id)).id, page);
  }

  async getTree(id: string): Promise<RunTree> {
    const { root_run_id } = await this.store.runs.require(id);
    const treesById = new Map<string | null, RunTree>();
    for (const run of await this.store.runs.tree(root_run_id ?? id)) {
      const entry = { ...run, children: [] };
      treesById.set(run.id, entry);
      treesById.get(run.parent_run_id)?.children.push(entry);
    }
    // It is missing only if it was deleted a moment ago, which the second look reports.
    return treesById.get(id) ?? this.getTree(id);
  }

  async getDefinition(id: string): Promise<Definition> {
    const summary = await this.store.runs.require(id);
    return buildDefinition(await this.loadPinnedWorkflow(summary), summary);
  }

  async listEvents(id: string, afterEventId: number, limit: number): Promise<Page<EventFrame>> {
    const summary = await this.store.runs.require(id);
    return toPage(
      await this.store.events.after(summary.seq, afterEventId, limit + 1),
      limit,
      (event) => toFrame(summary, event),
      (event) => event.id,
    );
  }

  /** Whether the run has ended, and has no event after this one. */
  async hasNoMoreEvents(id: string, afterEventId: number): Promise<boolean> {
    const summary = await this.store.runs.require(id);
    return isFinished(summary) && (await this.store.events.after(summary.seq, afterEventId, 1)).length === 0;
  }

  async getStateAt(id: string, eventId: number | undefined): Promise<RunStateView> {
    const summary = await this.store.runs.require(id);
    const journals = await this.store.journals(summary.root_run_id ?? id);
    const lastEventId = journals.find((journal) => journal.runId === id)?.events.length ?? 0;
    const state = stateAt(
      (await this.loadPinnedWorkflow(summary)).plan,
      journals,
      id,
      eventId ?? lastEventId,
    );
    if (state) return state;
    throw fieldsError('REQUEST_INVALID', [
      { field: 'at', code: 'maximum', message: `at must be at most ${lastEventId}, the run's last event` },
    ]);
  }

  async getReport(id: string): Promise<Report> {
    const pinned = await this.loadPinnedWorkflow(await this.store.runs.require(id));
    const buildReport = async ({ children, ...run }: RunTree): Promise<Report> => {
      const summary = await this.store.runs.require(run.id);
      const logs = new Map<string, string[]>();
      const report: Report = {
        run,
        definition: buildDefinition(pinned, run),
        nodes: (await this.store.nodes.list(summary, UNLIMITED_PAGE)).items,
        logs: {},
        model_calls: [],
        events: [],
        children: [],
      };
      for (const event of await this.store.events.after(summary.seq, 0)) {
        if (event.type === 'node.log')
          logs.set(
            event.payload.node_id,
            (logs.get(event.payload.node_id) ?? []).concat(event.payload.lines),
          );
        else if (event.type === 'model.called') report.model_calls.push(toFrame(run, event).payload);
        else if (event.type !== 'node.stream.delta') report.events.push(toFrame(run, event));
      }
      for (const child of children) report.children.push(await buildReport(child));
      return { ...report, logs: Object.fromEntries(logs) };
    };
    return buildReport(await this.getTree(id));
  }

  private async loadPinnedWorkflow(summary: RunHead): Promise<Pinned> {
    return this.catalog.stored(
      summary.root_run_id === null ? summary : await this.store.runs.require(summary.root_run_id),
    );
  }
}
