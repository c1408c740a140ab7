import { randomBytes } from 'node:crypto';
import type { SimBranch } from '#contracts';
import type { CommitFiles } from './commit-files.js';
import type { Repository } from './repository.js';
import { type NewFile, writeCommit } from './write-commit.js';

export function isSimBranch(name: string): boolean {
  return name.startsWith('sim/');
}

/** Commits a draft's files on top of `base`, as a new `sim/*` branch. */
export async function createSimBranch(
  repository: Repository,
  base: CommitFiles,
  workflowId: string,
  draft: ReadonlyMap<string, Uint8Array>,
): Promise<SimBranch> {
  const files: NewFile[] = [];
  for (const [path, content] of draft)
    files.push({ path, content, executable: (await base.entry(path))?.kind === 'executable' });
  const day = new Date().toISOString().slice(0, 10).replaceAll('-', '');

  for (;;) {
    const branch = `sim/${workflowId}/${day}/${randomBytes(3).toString('hex').slice(1)}`;
    try {
      const message = `Simulate a draft of ${workflowId}\n`;
      return {
        branch,
        commit_sha: await writeCommit(repository.gitDir, { branch, parent: base.sha, message, files }),
      };
    } catch (error) {
      // Five hex digits do repeat. The other draft keeps the name, and this one draws again.
      if (!(await repository.branch(branch))) throw error;
    }
  }
}
