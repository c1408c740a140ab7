import type { Run } from '#contracts';
import type { Repository } from '#git';
import type { Catalog } from '#gitops';
import { type Identity, hasScope, requireScope } from './identity.js';

/**
 * Checks that a caller has the scopes to start or cancel a run, for `RunStarter` and `RunControl`. The `run` scope
 * covers only the workflows that are enabled on main right now, at main's commit. Anything else needs `simulate`.
 */
export class RunAuthorizer {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
  ) {}

  /** Throws if a scope is missing. `commit_sha` is set only for a rerun or a resume at the earlier run's commit. */
  async authorize(
    identity: Identity,
    run: Pick<Run, 'workflow_id' | 'source'> & { commit_sha?: string },
  ): Promise<void> {
    if (run.source === 'simulation') return requireScope(identity, ['simulate'], 'A simulation');
    if (hasScope(identity, 'run') && hasScope(identity, 'simulate')) return;
    const main = await this.repository.readMain();
    const compiled = await this.catalog.findWorkflow(main, run.workflow_id);
    if (!compiled?.outline?.enabled)
      return requireScope(identity, ['simulate'], 'A workflow that is not enabled on main');
    requireScope(identity, ['run'], 'A production run');
    if ((run.commit_sha ?? main.sha) !== main.sha)
      requireScope(identity, ['simulate'], "A run of an older commit than main's");
  }
}
