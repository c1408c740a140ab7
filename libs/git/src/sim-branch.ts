import { randomBytes } from 'node:crypto';
import type { SimBranch } from '#contracts';
import type { CommitFiles } from './commit-files.js';
import type { Repository } from './repository.js';
import { type NewFile, writeCommit } from './write-commit.js';

const SIM_BRANCH_LIFE_MS = 7 * 86_400_000;

export function isSimBranch(name: string): boolean {
  return name.startsWith('sim/');
}

/** Deletes the branches that `createSimBranch` made more than a week before. Their runs do not need them. */
export async function expireSimBranches(repository: Repository, now: number): Promise<void> {
  const listing = await repository.git([
    'for-each-ref',
    '--format=%(refname) %(objectname) %(committerdate:unix) %(worktreepath)',
    'refs/heads/sim/',
  ]);
  const expired = listing
    .split('\n')
    .map((line) => line.split(' '))
    .filter(
      ([ref = '', , seconds, checkout]) =>
        !checkout && /\/\d{8}\/[\da-f]{5}$/.test(ref) && Number(seconds) * 1000 < now - SIM_BRANCH_LIFE_MS,
    );
  if (expired.length > 0)
    await repository.git(['update-ref', '--stdin'], {
      input: Buffer.from(expired.map(([ref, sha]) => `delete ${ref} ${sha}\n`).join('')),
    });
}

/** Commits a draft's files on top of `base`, as a new `sim/*` branch. */
export async function createSimBranch(
  repository: Repository,
  base: CommitFiles,
  workflowId: string,
  files: NewFile[],
): Promise<SimBranch> {
  const day = new Date().toISOString().slice(0, 10).replaceAll('-', '');

  for (;;) {
    const branch = `sim/${workflowId}/${day}/${randomBytes(3).toString('hex').slice(1)}`;
    try {
      const message = `Simulate a draft of ${workflowId}\n`;
      return {
        branch,
        commit_sha: await writeCommit(repository.gitDir, {
          ref: `refs/heads/${branch}`,
          parent: base.sha,
          message,
          files,
        }),
      };
    } catch (error) {
      // Five hex digits do repeat. The other draft keeps the name, and this one draws again.
      if (!(await repository.branch(branch))) throw error;
    }
  }
}
