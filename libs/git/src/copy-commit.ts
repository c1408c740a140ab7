import { git } from './git-process.js';
import { completePartialClone } from './partial-clone.js';

/** The user's own settings could name a filter or a hook, which a commit's attributes would then set going. */
const WITHOUT_SETTINGS = { GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1', GIT_CONFIG_COUNT: '0' };

/**
 * Makes a directory a working copy of one commit, with its history and nothing else: no remote, no other branch,
 * no link back. `env` shows git where the commit's objects are, if they are not in the repository yet.
 */
export async function copyCommit(
  gitDir: string,
  sha: string,
  directory: string,
  env: Record<string, string> = {},
): Promise<void> {
  await completePartialClone(gitDir, [sha], env);
  const inCopy = (...args: string[]): Promise<string> =>
    git(['-C', directory, ...args], { env: WITHOUT_SETTINGS });
  await inCopy(
    'init',
    '--quiet',
    '--template=',
    '--initial-branch=main',
    `--object-format=${sha.length === 64 ? 'sha256' : 'sha1'}`,
  );
  // Git clears these variables for the side that it fetches from, so they go into that side's command.
  const variables = Object.entries(env).map(
    ([name, value]) => `${name}='${value.replaceAll("'", String.raw`'\''`)}' `,
  );
  const options = [
    '--quiet',
    '--no-tags',
    '--no-write-fetch-head',
    '--update-shallow',
    '--no-auto-gc',
    `--upload-pack=${variables.join('')}git-upload-pack`,
  ];
  await git([
    '-C',
    directory,
    '-c',
    'protocol.version=2',
    '-c',
    'fetch.fsckObjects=false',
    'fetch',
    ...options,
    gitDir,
    sha,
  ]);
  await inCopy('config', 'user.name', 'Pinrun');
  await inCopy('config', 'user.email', 'pinrun@localhost');
  await inCopy('reset', '--quiet', '--hard', sha);
}
