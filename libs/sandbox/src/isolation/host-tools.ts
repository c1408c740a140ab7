import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { PinrunError } from '#contracts';
import { SYSTEM_FOLDERS, isWithin, maskMounts, outermostPaths, readOnlyMounts } from './mounts.js';
import type { Python } from './python.js';
import { SANDBOX_HOME } from './system-files.js';

// Decides which tools outside the system folders a script can use: the server's own Node and Python, and the folders in
// PINRUN_SANDBOX_PATHS.

/** The path of the server's Node binary inside a script's sandbox. */
export const SANDBOX_NODE = '/pinrun/bin/node';
export const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin:/pinrun/bin';

const TOOL_VARIABLES = [
  'ANDROID_HOME',
  'CARGO_HOME',
  'DOTNET_ROOT',
  'GEM_HOME',
  'GOROOT',
  'JAVA_HOME',
  'RUSTUP_HOME',
];

/** All environment variables of the server that affect what a script finds in the sandbox. None holds a secret. */
export const SANDBOX_VARIABLES = [
  'PATH',
  'HOME',
  'PYENV_VERSION',
  'PINRUN_SANDBOX',
  'PINRUN_SANDBOX_PATHS',
  ...TOOL_VARIABLES,
];

/** The paths at which tools keep credentials inside their own folders, such as ~/.cargo and ~/.m2. */
const CREDENTIAL_PATHS = [
  '.aws',
  '.env',
  '.git/config',
  '.git-credentials',
  '.netrc',
  '.npmrc',
  '.pypirc',
  '.ssh',
  'auth.json',
  'credentials',
  'credentials.toml',
  'etc/npmrc',
  'gradle.properties',
  'pip.conf',
  'settings.xml',
  'settings-security.xml',
  'share/keyrings',
  'share/python_keyring',
  'share/uv/credentials',
];
/** Scripts in a virtual environment's `bin` to which people add their own variables, including API keys. */
const ACTIVATION_SCRIPTS = ['activate', 'activate.csh', 'activate.fish', 'preactivate', 'postactivate'];

// PINRUN_SANDBOX_PATHS may not expose the following folders, because the sandbox has its own version of them, or
// because they hold the host's credentials and sockets.

/** These may not be mounted as a whole, but a folder inside them may. */
const PROTECTED_FOLDERS = ['/etc', '/home', '/run', '/tmp', '/var', '/var/run'];
/** The same rule, for folders in the server's home. */
const PROTECTED_HOME_FOLDERS = ['.aws', '.config', '.docker', '.gnupg', '.kube', '.ssh'];
/** Neither these nor anything inside them may be mounted. */
const RESERVED_FOLDERS = ['/dev', '/pinrun', '/proc', '/workspace'];

export function credentialPathsIn(folders: string[]): string[] {
  return folders.flatMap((folder) => CREDENTIAL_PATHS.map((name) => join(folder, name)));
}

/** Returns a path and, if it exists, its real path with symbolic links resolved. */
function withRealPath(path: string): string[] {
  return existsSync(path) ? [path, realpathSync(path)] : [path];
}

/** Throws if a folder in PINRUN_SANDBOX_PATHS does not exist, or would expose something that scripts must not see. */
export function checkSandboxPaths(folders: string[], home = '/'): void {
  const forbidden = [
    ...PROTECTED_FOLDERS,
    home,
    ...PROTECTED_HOME_FOLDERS.map((name) => join(home, name)),
  ].flatMap(withRealPath);
  for (const folder of folders) {
    const isForbidden = withRealPath(folder).some(
      (candidate) =>
        forbidden.some((path) => isWithin(path, candidate)) ||
        RESERVED_FOLDERS.some((path) => isWithin(candidate, path)),
    );
    if (!isForbidden && existsSync(folder)) continue;
    const reason = isForbidden
      ? "which scripts must not see; list only the tools' own folders, such as ~/.cargo"
      : 'which does not exist; correct it, or take it out';
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX_PATHS lists ${folder}, ${reason}.`);
  }
}

/** Returns bubblewrap arguments that mount the server's Node, and the npm that was installed with it. */
export function nodeMounts(): string[] {
  const npm = resolve(process.execPath, '../../lib/node_modules/npm');
  const commands = ['npm', 'npx'].flatMap((name) => [
    '--symlink',
    `../npm/bin/${name}-cli.js`,
    `/pinrun/bin/${name}`,
  ]);
  return [
    ['--ro-bind', process.execPath, SANDBOX_NODE],
    existsSync(npm) ? ['--ro-bind', npm, '/pinrun/npm', ...commands] : [],
  ].flat();
}

/** Returns bubblewrap arguments that mount Python and `folders`, and mask `hidden` and known credential files. */
export function toolMounts(python: Python | undefined, folders: string[], hidden: string[]): string[] {
  // A path inside another one needs no mount of its own. If it is a symbolic link, its target does.
  const wanted = [...(python?.paths ?? []), ...folders];
  const topLevel = outermostPaths(wanted);
  const mounted = outermostPaths(
    wanted.flatMap((path) => (topLevel.includes(path) ? [path] : withRealPath(path))),
  );
  const environments = [python?.virtualEnv ?? [], folders].flat();
  const activation = environments.flatMap((folder) =>
    ACTIVATION_SCRIPTS.map((name) => join(folder, 'bin', name)),
  );
  return [
    ...readOnlyMounts(mounted),
    ...maskMounts(
      [
        ...hidden,
        ...credentialPathsIn([...folders, ...environments.map((folder) => join(folder, 'bin'))]),
        ...activation,
      ],
      mounted,
    ),
  ];
}

/**
 * Returns bubblewrap arguments that link each of the `folders` in the server's home into the script's home, where tools
 * look for folders such as ~/.rustup.
 */
export function homeLinks({ HOME: home }: NodeJS.ProcessEnv, folders: string[]): string[] {
  const isFree = (link: string): boolean =>
    !folders.some((other) => isWithin(other, link) || isWithin(link, other));
  return outermostPaths(folders).flatMap((folder) => {
    if (!home || !isWithin(folder, home)) return [];
    const link = join(SANDBOX_HOME, relative(home, folder));
    return isFree(link) ? ['--symlink', folder, link] : [];
  });
}

function isMounted(path: string, folders: string[]): boolean {
  return (
    path.startsWith('/') && [...SYSTEM_FOLDERS, ...folders].some((folder) => isWithin(resolve(path), folder))
  );
}

/** Returns a script's PATH: the entries of the server's PATH that are mounted, in order, and then the default ones. */
export function sandboxPathEntries({ PATH = '' }: NodeJS.ProcessEnv, folders: string[]): string[] {
  const inSandbox = (entry: string): string[] => {
    if (isMounted(entry, folders)) return [entry];
    return entry === dirname(process.execPath) ? [dirname(SANDBOX_NODE)] : [];
  };
  return [...PATH.split(':').flatMap(inSandbox), ...DEFAULT_PATH.split(':')];
}

/** Returns the server's variables that locate a tool, such as JAVA_HOME, if the folder that they name is mounted. */
export function toolVariables(environment: NodeJS.ProcessEnv, folders: string[]): Record<string, string> {
  return Object.fromEntries(
    TOOL_VARIABLES.flatMap((name) => {
      const value = environment[name];
      return value !== undefined && isMounted(value, folders) ? [[name, value]] : [];
    }),
  );
}
