import type { Revision } from '#contracts';
import type { Repository } from './repository.js';
import { toRepositoryPath } from './root.js';

/** Lists a commit and its first-parent ancestors, newest first. For main's tip, this is main's own history. */
export async function listFirstParentHistory(repository: Repository, sha: string): Promise<string[]> {
  return (await repository.git(['rev-list', '--first-parent', sha, '--'])).split('\n');
}

/** Lists the commits in the first-parent history of `sha` that changed any of the paths, newest first. */
export async function listCommitsTouching(
  repository: Repository,
  sha: string,
  paths: string[],
): Promise<Pick<Revision, 'commit_sha' | 'author' | 'committed_at' | 'message'>[]> {
  const args = [
    '--literal-pathspecs',
    'rev-list',
    '--first-parent',
    '--no-commit-header',
    '--format=%H%x00%an%x00%ct%x00%s',
    '--stdin',
  ];
  const lines = [sha, '--', ...paths.map((path) => toRepositoryPath(repository.root, path)), ''];
  const listing = await repository.git(args, { input: Buffer.from(lines.join('\n')) });
  return listing
    .split('\n')
    .filter(Boolean)
    .map((line) => {
      const [commit_sha = '', author = '', seconds, message = ''] = line.split('\0');
      return { commit_sha, author, message, committed_at: new Date(Number(seconds) * 1000).toISOString() };
    });
}
