import type { Run } from '#contracts';
import type { Repository } from '#git';
import type { Catalog } from '#gitops';
import type { RunSummary, Store } from '#store';
import { type Identity, hasScope, isStarterOf, requireScope, requireUnrevoked } from './identity.js';
import { blankRun } from './redaction.js';

function requireBothScopes(identity: Identity, subject: string): void {
  requireScope(identity, ['run'], subject);
  requireScope(identity, ['simulate'], subject);
}

/**
 * Decides which runs a caller may start, cancel and see, for `RunStarter`, `RunControl` and the API.
 *
 * At main's latest commit, an enabled workflow needs `run`, and one that is not enabled needs `simulate`. A simulation
 * needs `simulate`. Any other production run needs both. Without `read`, a caller sees only the data of its own runs.
 */
export class RunAuthorizer {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
    private readonly store: Store,
  ) {}

  /** Throws unless the caller may start a run. `isEnabled` is what the workflow says at the commit that will run. */
  authorizeStart(identity: Identity, source: Run['source'], isEnabled: boolean): void {
    // A new token may have taken a revoked one's name meanwhile, and would count as the run's starter.
    requireUnrevoked(identity);
    if (source === 'simulation') requireScope(identity, ['simulate'], 'A simulation');
    else if (isEnabled) requireScope(identity, ['run'], 'A production run');
    else requireScope(identity, ['simulate'], 'A workflow that is not enabled on main');
  }

  /** Throws unless the caller may use an earlier run's commit again. `authorizeStart` must allow the new run as well. */
  async authorizeCommitOf(identity: Identity, earlier: Pick<Run, 'source' | 'commit_sha'>): Promise<void> {
    if (earlier.source === 'simulation') requireScope(identity, ['simulate'], 'A simulation');
    else if (earlier.commit_sha !== (await this.repository.readMain()).sha)
      requireBothScopes(identity, "A production run of an older commit than main's");
  }

  /** Throws unless the caller may cancel the runs of a tree, which takes the scope to start its workflow now. */
  async authorizeCancel(identity: Identity, root: RunSummary): Promise<void> {
    if (root.source === 'simulation') return requireScope(identity, ['simulate'], 'A simulation');
    if (hasScope(identity, 'run') && hasScope(identity, 'simulate')) return;
    const compiled = await this.catalog.findWorkflow(await this.repository.readMain(), root.workflow_id);
    const isEnabled = compiled?.outline?.enabled ?? false;
    if (isEnabled || compiled?.plan) return this.authorizeStart(identity, root.source, isEnabled);
    // Main does not say which of the two scopes the workflow belongs to, but the token that started the run had it.
    const run = await this.store.runs.get(root.id);
    if (!run || !isStarterOf(identity, run))
      requireBothScopes(identity, 'A run of a workflow that is deleted or broken on main');
  }

  /**
   * Whether the caller may see a run's inputs, outputs and error. Without `read`, it must have started the run with
   * inputs of its own. That leaves out child runs, whose inputs and outputs are the inner workings of their root.
   */
  async maySee(identity: Identity, run: Run): Promise<boolean> {
    if (identity.revoked.aborted) return false;
    if (hasScope(identity, 'read')) return true;
    if (run.root_run_id !== null || !isStarterOf(identity, run)) return false;
    const summary = await this.store.runs.findSummary(run.id);
    const outlines = summary && (await this.store.events.listOutlines(summary.seq, { after: 0, limit: 1 }));
    const created = outlines?.items[0];
    return created?.type === 'run.created' && !created.payload.hidden_from_starter;
  }

  /** Returns a run as the caller may see it. Every answer that holds a run and needs no `read` goes through this. */
  async redact(identity: Identity, run: Run): Promise<Run> {
    return (await this.maySee(identity, run)) ? run : blankRun(run);
  }
}
