import type { Draft, SimBranch, ValidationResult } from '#contracts';
import { type CommitFiles, type Repository, createSimBranch } from '#git';
import { type Compilation, compile, toGraphView, createOverlayReader } from '#language';
import { invalidWorkflowError } from './catalog.js';
import { type DraftFile, buildDraftFiles } from './draft-files.js';
import type { SharedDrafts } from './shared-drafts.js';

/** Validates drafts and commits them to sim branches, for the API. A draft is compiled as if it were on top of main. */
export class Drafts {
  constructor(
    private readonly repository: Repository,
    /** Only a server in a cluster has this. */
    private readonly sharedDrafts: SharedDrafts | undefined,
  ) {}

  async validate(draft: Draft): Promise<ValidationResult> {
    const { diagnostics, warnings, plan } = (await this.compileOnMain(draft)).compilation;
    return { diagnostics, warnings, graph: plan ? toGraphView(plan.graph) : null };
  }

  /** Commits a draft to a new sim branch, from which it can be run. Throws if the draft does not compile. */
  async commitToSimBranch(draft: Draft, author: string | undefined): Promise<SimBranch> {
    const { main, files, compilation } = await this.compileOnMain(draft);
    if (!compilation.plan) throw invalidWorkflowError(compilation.diagnostics);
    const { commit: simCommit, sha } = await createSimBranch(this.repository, draft.workflow_id, {
      parent: main.sha,
      author,
      files,
    });
    await this.sharedDrafts?.save(simCommit, sha);
    return { branch: simCommit.branch, commit_sha: sha };
  }

  private async compileOnMain(
    draft: Draft,
  ): Promise<{ main: CommitFiles; files: DraftFile[]; compilation: Compilation }> {
    const main = await this.repository.readMain();
    const files = await buildDraftFiles(draft, main);
    const compilation = await compile(draft.workflow_id, createOverlayReader(files, main));
    if (!compilation) throw new Error(`the draft of ${draft.workflow_id} was not found among its own files`);
    return { main, files, compilation };
  }
}
