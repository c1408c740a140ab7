import type { Run } from '#contracts';
import type { Repository } from '#git';
import type { Catalog } from '#gitops';
import { type Identity, hasScope, requireScope } from './identity.js';

/** Who may start or cancel which run, judged by main as it is now. */
export class RunAuthorizer {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
  ) {}

  /** `commit_sha` is given for a rerun or a resume at the old run's commit. */
  async authorize(
    identity: Identity,
    run: Pick<Run, 'workflow_id' | 'source'> & { commit_sha?: string },
  ): Promise<void> {
    if (run.source === 'simulation') return requireScope(identity, ['simulate'], 'A simulation');
    if (hasScope(identity, 'run') && hasScope(identity, 'simulate')) return;
    const main = await this.repository.main();
    if (!(await this.catalog.at(main, run.workflow_id))?.outline?.enabled)
      return requireScope(identity, ['simulate'], 'A workflow that is not enabled on main');
    requireScope(identity, ['run'], 'A production run');
    if ((run.commit_sha ?? main.sha) !== main.sha)
      requireScope(identity, ['simulate'], "A run of an older commit than main's");
  }
}
