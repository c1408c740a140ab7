import { type Remote, type Repository, type SimCommit, writeSimBranch } from '#git';
import type { ClusterChannel } from '#store';

/** A `SimCommit` as the column `recipe` holds it, with each file's content in base64. */
type StoredSimCommit = Omit<SimCommit, 'files'> & { files: { path: string; content: string }[] };

const FULL_SHA = /^[\da-f]{40,64}$/;

/**
 * Shares sim branches between the servers of a cluster. Each server has its own copy of the repository, and sim
 * branches are never pushed to the remote. So `Drafts` saves each one in the store, and another server's `Repository`
 * asks this class to recreate it when it is needed there.
 */
export class SharedDrafts {
  constructor(
    private readonly repository: Repository,
    private readonly remote: Remote | undefined,
    private readonly cluster: ClusterChannel,
  ) {}

  /** Saves everything that another server needs to recreate the commit. */
  save(commit: SimCommit, sha: string): Promise<void> {
    const recipe = JSON.stringify({
      ...commit,
      files: commit.files.map((file) => ({
        ...file,
        content: Buffer.from(file.content ?? []).toString('base64'),
      })),
    });
    return this.cluster.saveDraft({ branch: commit.branch, commit_sha: sha, created_at: commit.at, recipe });
  }

  /**
   * Tries to add a sim branch or a commit that this server lacks to its repository, from the store or from the remote.
   * It does nothing if neither of them has it.
   */
  async fetchMissing(branchOrSha: string): Promise<void> {
    const draft = await this.cluster.findDraft(branchOrSha);
    if (!draft) return this.fetchIfCommitIsMissing(branchOrSha);
    const commit: StoredSimCommit = JSON.parse(draft.recipe);
    await this.fetchIfCommitIsMissing(commit.parent);
    // The same content, author and time produce the same SHA. Errors are ignored, because if two requests write the
    // branch at once, it is enough that one of them succeeds.
    await writeSimBranch(this.repository, {
      ...commit,
      files: commit.files.map((file) => ({ ...file, content: Buffer.from(file.content, 'base64') })),
    }).catch(() => undefined);
  }

  private async fetchIfCommitIsMissing(sha: string): Promise<void> {
    if (!FULL_SHA.test(sha)) return;
    await this.repository
      .git(['cat-file', '-e', sha])
      .catch(() => this.remote?.fetch())
      .catch(() => undefined);
  }
}
