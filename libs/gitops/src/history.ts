import { type Page, type PageQuery, type Revision, toPage, roundUsd } from '#contracts';
import { type Repository, commitsTouching, mainLine } from '#git';
import { workflowIdFault, workflowPaths } from '#language';
import type { CommitTotals, Store } from '#store';
import type { Catalog } from './catalog.js';

function figures(
  totals: CommitTotals[],
): Pick<Revision, 'runs' | 'success_rate' | 'average_cost_usd' | 'average_duration_ms'> {
  const sum = (key: Exclude<keyof CommitTotals, 'commit_sha'>): number =>
    totals.reduce((all, each) => all + each[key], 0);
  const [runs, priced] = [sum('runs'), sum('priced')];
  return {
    runs,
    success_rate: runs > 0 ? sum('completed') / runs : null,
    average_cost_usd: priced > 0 ? roundUsd(sum('cost') / priced) : null,
    average_duration_ms: runs > 0 ? Math.round(sum('duration') / runs) : null,
  };
}

/** The commits that changed a workflow or a file that it now refers to, with how its runs did. */
export class WorkflowHistory {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
    private readonly store: Store,
  ) {}

  /** A deleted workflow has one too, so that it can be brought back. */
  async list(id: string, { limit, cursor }: PageQuery): Promise<Page<Revision>> {
    const { repository, catalog } = this;
    const main = await repository.main();
    const paths = [...((await catalog.at(main, id))?.reads.keys() ?? workflowPaths(id))];
    const commits = workflowIdFault(id) ? [] : await commitsTouching(repository, main.sha, paths);
    if (commits.length === 0) await catalog.require(main, id, repository.mainBranch);

    // A run counts for the last listed commit at or before its own.
    const byCommit = new Map(
      (await this.store.runs.totalsByCommit(id)).map((totals) => [totals.commit_sha, totals]),
    );
    const credited = new Map(commits.map(({ commit_sha }): [string, CommitTotals[]] => [commit_sha, []]));
    const gathered: CommitTotals[] = [];
    for (const sha of await mainLine(repository, main.sha)) {
      gathered.push(...[byCommit.get(sha) ?? []].flat());
      if (credited.has(sha)) credited.set(sha, gathered.splice(0));
    }
    const rest = commits.slice(commits.findIndex(({ commit_sha }) => commit_sha === cursor) + 1);
    return toPage(
      rest,
      limit,
      (commit) => ({ ...commit, ...figures(credited.get(commit.commit_sha) ?? []) }),
      (commit) => commit.commit_sha,
    );
  }
}
