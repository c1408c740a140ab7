import { randomBytes } from 'node:crypto';
import type { Repository } from './repository.js';
import { type NewFile, writeCommit } from './write-commit.js';

export const SIM_BRANCH_LIFE_MS = 7 * 86_400_000;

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

/** All that a sim branch's commit follows from. */
export interface SimCommit {
  branch: string;
  parent: string;
  author: string | undefined;
  at: number;
  files: NewFile[];
}

export function writeSimBranch(repository: Repository, { branch, ...commit }: SimCommit): Promise<string> {
  return writeCommit(repository, {
    ...commit,
    ref: `refs/heads/${branch}`,
    message: `Simulate a draft of ${branch.split('/')[1]}\n`,
  });
}

/** Commits a draft's files, as a new `sim/*` branch. */
export async function createSimBranch(
  repository: Repository,
  workflowId: string,
  draft: Omit<SimCommit, 'branch' | 'at'>,
): Promise<{ commit: SimCommit; sha: string }> {
  const day = new Date().toISOString().slice(0, 10).replaceAll('-', '');
  for (;;) {
    const commit = {
      ...draft,
      at: Date.now(),
      branch: `sim/${workflowId}/${day}/${randomBytes(3).toString('hex').slice(1)}`,
    };
    // Five hex digits do repeat. The other draft keeps the name, and this one draws again.
    if (await repository.branch(commit.branch)) continue;
    try {
      return { commit, sha: await writeSimBranch(repository, commit) };
    } catch (error) {
      if (!(await repository.branch(commit.branch))) throw error;
    }
  }
}
