import { PinrunError, messageOf } from '#contracts';
import { TRANSFER_TIMEOUT_MS, git } from './git-process.js';

/** The remote from which a partial clone, made with `git clone --filter`, fetches what it lacks. */
async function promisorOf(gitDir: string): Promise<string | undefined> {
  const settings = await git([
    '--git-dir',
    gitDir,
    'config',
    '--get-regexp',
    String.raw`^(remote\..*\.promisor|extensions\.partialclone)$`,
  ]).catch(() => '');
  const [, named, marked] =
    /^(?:extensions\.partialclone (.+)|remote\.(.+)\.promisor true)$/m.exec(settings) ?? [];
  return named ?? marked;
}

function cannotFetch(gitDir: string, remote: string, reason: string): PinrunError {
  return new PinrunError(
    'REMOTE_REFUSED',
    `${gitDir} is a partial clone, and what it lacks cannot be fetched from "${remote}" (${reason}); make that remote reachable, or serve a full clone.`,
  );
}

/** Says why git could not give an object that a commit refers to. */
export async function missingObjectError(gitDir: string, what: string): Promise<Error> {
  const remote = await promisorOf(gitDir);
  return remote === undefined
    ? new Error(`the repository lacks ${what}; check it with git fsck`)
    : cannotFetch(gitDir, remote, `it lacks ${what}`);
}

/**
 * Fetches what a partial clone lacks of the history of some revisions. Git does that by itself for a read, but not
 * when another repository fetches from it. `env` shows git where further objects are.
 */
export async function completePartialClone(
  gitDir: string,
  revisions: string[],
  env: Record<string, string> = {},
): Promise<void> {
  const remote = await promisorOf(gitDir);
  if (remote === undefined) return;
  const list = [
    '--git-dir',
    gitDir,
    'rev-list',
    '--objects',
    '--quiet',
    '--missing=print',
    ...revisions,
    '--',
  ];
  const fetch = [
    ['--git-dir', gitDir, '-c', 'fetch.negotiationAlgorithm=noop', '-c', 'core.hooksPath=/dev/null', 'fetch'],
    ['--quiet', '--no-tags', '--no-write-fetch-head', '--recurse-submodules=no', '--filter=blob:none'],
    ['--stdin', '--', remote],
  ].flat();
  // In rounds, as the trees of one name the files of the next. A fetch may fail and still bring some of them.
  for (let before = '', failure = ''; ;) {
    const missing = (await git(list, { env })).replaceAll('?', '');
    if (missing === '') return;
    if (missing === before) throw cannotFetch(gitDir, remote, failure || 'it does not send them');
    before = missing;
    failure = await git(fetch, { input: Buffer.from(`${missing}\n`), timeout: TRANSFER_TIMEOUT_MS }).then(
      () => '',
      (error: unknown) => messageOf(error).split('\n')[0] ?? '',
    );
  }
}
