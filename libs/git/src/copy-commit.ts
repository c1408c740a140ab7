import { git } from './git-process.js';
import { completePartialClone } from './partial-clone.js';

/** The user's git configuration could define a filter or a hook, which a commit's attributes could then trigger. */
const IGNORE_USER_CONFIG = {
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_CONFIG_NOSYSTEM: '1',
  GIT_CONFIG_COUNT: '0',
};

/**
 * Checks one commit out into a directory, as a new repository with that commit's history and nothing else: no remote,
 * no other branch and no link to the source. `env` tells git where the commit's objects are, if they are still in a
 * push's quarantine.
 */
export async function copyCommit(
  gitDir: string,
  sha: string,
  directory: string,
  env: Record<string, string> = {},
): Promise<void> {
  await completePartialClone(gitDir, [sha], env);
  const gitInCopy = (...args: string[]): Promise<string> =>
    git(['-C', directory, ...args], { env: IGNORE_USER_CONFIG });
  await gitInCopy(
    'init',
    '--quiet',
    '--template=',
    '--initial-branch=main',
    `--object-format=${sha.length === 64 ? 'sha256' : 'sha1'}`,
  );
  // Git removes these variables from the environment of `git-upload-pack`, so they are set in its command line.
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
  await gitInCopy('config', 'user.name', 'Pinrun');
  await gitInCopy('config', 'user.email', 'pinrun@localhost');
  await gitInCopy('reset', '--quiet', '--hard', sha);
}
