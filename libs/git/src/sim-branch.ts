import { randomBytes } from 'node:crypto';
import type { Repository } from './repository.js';
import { type NewFile, writeCommit } from './write-commit.js';

export const SIM_BRANCH_TTL_MS = 7 * 86_400_000;

export function isSimBranch(name: string): boolean {
  return name.startsWith('sim/');
}

/** Matches the date and the random suffix that `createSimBranch` puts at the end of a name. */
const GENERATED_SUFFIX = /\/\d{8}\/[\da-f]{5}$/;

/**
 * Deletes the branches that `createSimBranch` made more than a week ago, unless they are checked out. Their runs have
 * snapshots, and do not need them.
 */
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
        !checkout && GENERATED_SUFFIX.test(ref) && Number(seconds) * 1000 < now - SIM_BRANCH_TTL_MS,
    );
  if (expired.length > 0)
    await repository.git(['update-ref', '--stdin'], {
      input: Buffer.from(expired.map(([ref, sha]) => `delete ${ref} ${sha}\n`).join('')),
    });
}

/**
 * Everything that determines a sim branch's commit, and so its SHA. In a cluster it is stored as JSON, so that another
 * server can recreate the same commit.
 */
export interface SimCommit {
  branch: string;
  parent: string;
  author: string | undefined;
  at: number;
  files: NewFile[];
}

/** Writes a sim branch with its commit, and resolves to the commit's SHA. */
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
    // Five random hex digits can collide. If the name is taken, now or during the write, try another.
    if (await repository.readBranch(commit.branch)) continue;
    try {
      return { commit, sha: await writeSimBranch(repository, commit) };
    } catch (error) {
      if (!(await repository.readBranch(commit.branch))) throw error;
    }
  }
}
