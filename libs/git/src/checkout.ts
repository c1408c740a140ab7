import { PinrunError, messageOf } from '#contracts';
import { git } from './git-process.js';
import type { Repository } from './repository.js';

/** The working tree that has main checked out, if one has. */
async function checkoutOfMain({ gitDir, mainBranch, workTree }: Repository): Promise<string | undefined> {
  const listing = await git(['--git-dir', gitDir, 'worktree', 'list', '--porcelain', '-z']);
  const worktrees = listing.split('\0\0').map((entry) => entry.split('\0'));
  const found = worktrees.find(
    (lines) =>
      lines.includes(`branch refs/heads/${mainBranch}`) && !lines.some((line) => line.startsWith('prunable')),
  );
  const listed = found?.[0]?.slice('worktree '.length);
  return found === worktrees[0] ? (workTree ?? listed) : listed;
}

/** Moves main from one commit to another, with its checkout. False if main was no longer at the first. */
export async function moveMain(repository: Repository, from: string, to: string): Promise<boolean> {
  if ((await repository.main()).sha !== from) return false;
  const obstacle = await checkoutObstacle(repository, to);
  if (obstacle !== undefined) throw new PinrunError('CHECKOUT_DIRTY', obstacle);
  const checkout = await checkoutOfMain(repository);
  const switchFiles = async (...shas: string[]): Promise<unknown> =>
    checkout !== undefined && git(['-C', checkout, 'read-tree', '-u', '-m', ...shas]);
  await switchFiles(from, to);
  try {
    await repository.git(['update-ref', `refs/heads/${repository.mainBranch}`, to, from]);
    return true;
  } catch (error) {
    await switchFiles(to, from);
    if ((await repository.main()).sha === from) throw error;
    return false;
  }
}

/** Says why main's checkout could not follow it to a commit. `env` shows git where that commit's objects are. */
export async function checkoutObstacle(
  repository: Repository,
  sha: string,
  env: Record<string, string> = {},
): Promise<string | undefined> {
  const checkout = await checkoutOfMain(repository);
  if (checkout === undefined) return undefined;
  try {
    await git(['-C', checkout, 'update-index', '-q', '--refresh']);
    await git(['-C', checkout, 'read-tree', '--dry-run', '-u', '-m', 'HEAD', sha], { env });
    return undefined;
  } catch (error) {
    const reason = messageOf(error)
      .replace(/^\w+: /, '')
      .split('\n')[0];
    if (!/overwritten|uptodate|resolve your current index/.test(messageOf(error)))
      return `The served checkout in ${checkout} cannot be updated (${reason}); see "git status" there, and look for a stale index.lock.`;
    return `The served checkout has uncommitted edits that are in the way (${reason}); commit or stash them in ${checkout}.`;
  }
}
