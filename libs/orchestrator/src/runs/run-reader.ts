import {
  type Approval,
  type Artifact,
  type RunDefinition,
  type EventFrame,
  type NodeListQuery,
  type Page,
  type PageQuery,
  PinrunError,
  type Run,
  type RunListQuery,
  type RunNode,
  isFinished,
  toEventFrame,
} from '#contracts';
import type { Catalog } from '#gitops';
import type { Store } from '#store';
import { loadDefinitions, loadPinnedWorkflow } from './run-definitions.js';
import { listNodesWithUnstarted } from './unstarted-nodes.js';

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

  async listNodes(id: string, { include, ...page }: NodeListQuery): Promise<Page<RunNode>> {
    const summary = await this.store.runs.requireSummary(id);
    if (include === undefined) return this.store.nodes.list(summary, page);
    const { plan } = await loadPinnedWorkflow(this.store, this.catalog, summary);
    return listNodesWithUnstarted(this.store, summary, plan, page);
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

  async getDefinition(id: string): Promise<RunDefinition> {
    const summary = await this.store.runs.requireSummary(id);
    return (await loadDefinitions(this.store, this.catalog, summary))(summary);
  }

  async listEvents(id: string, afterEventId: number, limit: number): Promise<Page<EventFrame>> {
    const summary = await this.store.runs.requireSummary(id);
    const { items, next_cursor } = await this.store.events.list(summary.seq, { after: afterEventId, limit });
    return { items: items.map((event) => toEventFrame(summary, event)), next_cursor };
  }

  /** Whether the run has ended, and has no event after `afterEventId`. */
  async hasNoMoreEvents(id: string, afterEventId: number): Promise<boolean> {
    const summary = await this.store.runs.requireSummary(id);
    return isFinished(summary) && ((await this.store.events.findLast(summary.seq))?.id ?? 0) <= afterEventId;
  }
}
