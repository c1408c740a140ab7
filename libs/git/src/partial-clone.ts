import { PinrunError, messageOf } from '#contracts';
import { TRANSFER_TIMEOUT_MS, git } from './git-process.js';

/**
 * Returns the remote from which a partial clone (`git clone --filter`) fetches missing objects. A full clone has
 * none.
 */
async function findPromisorRemote(gitDir: string): Promise<string | undefined> {
  const settings = await git([
    '--git-dir',
    gitDir,
    'config',
    '--get-regexp',
    String.raw`^(remote\..*\.promisor|extensions\.partialclone)$`,
  ]).catch(() => '');
  const [, fromExtension, fromPromisorFlag] =
    /^(?:extensions\.partialclone (.+)|remote\.(.+)\.promisor true)$/m.exec(settings) ?? [];
  return fromExtension ?? fromPromisorFlag;
}

function cannotFetchError(gitDir: string, remote: string, reason: string): PinrunError {
  return new PinrunError(
    'REMOTE_REFUSED',
    `${gitDir} is a partial clone, and what it lacks cannot be fetched from "${remote}" (${reason}); make that remote reachable, or serve a full clone.`,
  );
}

/** Builds the error for an object that a commit refers to, but that git cannot read. */
export async function missingObjectError(gitDir: string, description: string): Promise<Error> {
  const remote = await findPromisorRemote(gitDir);
  return remote === undefined
    ? new Error(`the repository lacks ${description}; check it with git fsck`)
    : cannotFetchError(gitDir, remote, `it lacks ${description}`);
}

/**
 * Fetches the objects that a partial clone is missing from the history of some revisions. Git fetches them on demand
 * for a local read, but not when another repository fetches from the clone. `env` tells git where to find more objects.
 */
export async function completePartialClone(
  gitDir: string,
  revisions: string[],
  env: Record<string, string> = {},
): Promise<void> {
  const remote = await findPromisorRemote(gitDir);
  if (remote === undefined) return;
  const listMissingArgs = [
    '--git-dir',
    gitDir,
    'rev-list',
    '--objects',
    '--quiet',
    '--missing=print',
    ...revisions,
    '--',
  ];
  const fetchArgs = [
    ['--git-dir', gitDir, '-c', 'fetch.negotiationAlgorithm=noop', '-c', 'core.hooksPath=/dev/null', 'fetch'],
    ['--quiet', '--no-tags', '--no-write-fetch-head', '--recurse-submodules=no', '--filter=blob:none'],
    ['--stdin', '--', remote],
  ].flat();
  // This takes several rounds, because the trees fetched in one round reveal more missing objects. A failed fetch may
  // still deliver some objects, so only a round without progress is an error.
  let previouslyMissing = '';
  let failure = '';
  for (;;) {
    const missing = (await git(listMissingArgs, { env })).replaceAll('?', '');
    if (missing === '') return;
    if (missing === previouslyMissing)
      throw cannotFetchError(gitDir, remote, failure || 'it does not send them');
    previouslyMissing = missing;
    failure = await git(fetchArgs, { input: Buffer.from(`${missing}\n`), timeout: TRANSFER_TIMEOUT_MS }).then(
      () => '',
      (error: unknown) => messageOf(error).split('\n')[0] ?? '',
    );
  }
}
