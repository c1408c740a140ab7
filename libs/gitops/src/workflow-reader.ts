import {
  type Page,
  PinrunError,
  type WorkflowListQuery,
  type WorkflowSummary,
  type WorkflowView,
  isoTime,
  toPage,
} from '#contracts';
import type { CommitFiles, Repository } from '#git';
import { graphView } from '#language';
import type { Catalog, Compiled } from './catalog.js';

function summary(
  id: string,
  commit: CommitFiles,
  { outline, plan, path, diagnostics, warnings }: Compiled,
): WorkflowSummary {
  return {
    id,
    name: outline?.name ?? id,
    description: outline?.description ?? null,
    enabled: outline?.enabled ?? false,
    path,
    commit_sha: commit.sha,
    inputs: outline?.inputs.declared ?? {},
    triggers: (plan?.triggers ?? []).map((trigger) => ({
      name: trigger.name,
      kind: trigger.kind,
      next_firing_at: isoTime(plan?.enabled && trigger.kind !== 'webhook' ? trigger.next(Date.now()) : null),
    })),
    diagnostics,
    warnings,
  };
}

/** The workflows of main, or of another branch or commit. */
export class WorkflowReader {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
  ) {}

  async list({ ref, limit, cursor = '' }: WorkflowListQuery): Promise<Page<WorkflowSummary>> {
    const commit = await this.commit(ref);
    const ids = (await commit.workflowIds()).filter((id) => id > cursor);
    const page = toPage(
      ids,
      limit,
      (id) => id,
      (id) => id,
    );
    const items: WorkflowSummary[] = [];
    for (const id of page.items) {
      const compiled = await this.catalog.at(commit, id);
      if (compiled) items.push(summary(id, commit, compiled));
    }
    return { items, next_cursor: page.next_cursor };
  }

  async get(id: string, ref: string | undefined): Promise<WorkflowView> {
    const commit = await this.commit(ref);
    const compiled = await this.catalog.require(commit, id, ref ?? this.repository.mainBranch);
    const { texts, path, plan } = compiled;
    return {
      ...summary(id, commit, compiled),
      yaml_content: texts.get(path) ?? null,
      graph: plan ? graphView(plan.graph) : null,
    };
  }

  private async commit(ref: string | undefined): Promise<CommitFiles> {
    const { repository } = this;
    const commit = await (ref === undefined
      ? repository.main()
      : ((await repository.branch(ref)) ?? repository.commit(ref)));
    if (!commit)
      throw new PinrunError('BRANCH_NOT_FOUND', `"${ref}" is neither a branch nor the SHA of a commit.`);
    return commit;
  }
}
