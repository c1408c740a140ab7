import { type Remote, type Repository, type SimCommit, writeSimBranch } from '#git';
import type { Exchange } from '#store';

/** Each server has its own copy of the repository, and sim branches never go to the remote. They go through the store. */
export class SharedDrafts {
  constructor(
    private readonly repository: Repository,
    private readonly remote: Remote | undefined,
    private readonly exchange: Exchange,
  ) {}

  keep(commit: SimCommit, commit_sha: string): Promise<void> {
    const recipe = JSON.stringify({
      ...commit,
      files: commit.files.map((file) => ({
        ...file,
        content: Buffer.from(file.content ?? []).toString('base64'),
      })),
    });
    return this.exchange.keepDraft({ branch: commit.branch, commit_sha, created_at: commit.at, recipe });
  }

  /** Brings a sim branch or a commit that another server has into this one's repository, if there is one so named. */
  async supply(name: string): Promise<void> {
    const draft = await this.exchange.draft(name);
    if (!draft) return this.fetch(name);
    const commit: Omit<SimCommit, 'files'> & { files: { path: string; content: string }[] } = JSON.parse(
      draft.recipe,
    );
    await this.fetch(commit.parent);
    // The same content, author and time make the same SHA. If two requests do this at once, one of them is enough.
    await writeSimBranch(this.repository, {
      ...commit,
      files: commit.files.map((file) => ({ ...file, content: Buffer.from(file.content, 'base64') })),
    }).catch(() => undefined);
  }

  private async fetch(sha: string): Promise<void> {
    if (!/^[\da-f]{40,64}$/.test(sha)) return;
    await this.repository
      .git(['cat-file', '-e', sha])
      .catch(() => this.remote?.fetch())
      .catch(() => undefined);
  }
}
