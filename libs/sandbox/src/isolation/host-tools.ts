import { existsSync, realpathSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { PinrunError } from '#contracts';
import { SYSTEM_FOLDERS, covering, isWithin, outermost, readOnly } from './mounts.js';
import type { Python } from './python.js';
import { SANDBOX_HOME } from './system-files.js';

// The programs outside the system folders that scripts may use: the server's own Node and Python, and the folders
// of PINRUN_SANDBOX_PATHS.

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

/** All variables that bear on what a script finds in the sandbox. None of them holds a key. */
export const SANDBOX_VARIABLES = [
  'PATH',
  'HOME',
  'PYENV_VERSION',
  'PINRUN_SANDBOX',
  'PINRUN_SANDBOX_PATHS',
  ...TOOL_VARIABLES,
];

/** Where tools keep logins inside their own folders, as ~/.cargo and ~/.m2 do. */
const CREDENTIALS = [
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
/** People add their variables, keys among them, to these scripts in a virtual environment's `bin`. */
const ACTIVATION_SCRIPTS = ['activate', 'activate.csh', 'activate.fish', 'preactivate', 'postactivate'];

/** The sandbox has its own of these, or they hold the host's credentials and sockets. */
const NEVER_WHOLE = ['/etc', '/home', '/run', '/tmp', '/var', '/var/run'];
const NEVER_IN_HOME = ['.aws', '.config', '.docker', '.gnupg', '.kube', '.ssh'];
const NEVER_INSIDE = ['/dev', '/pinrun', '/proc', '/workspace'];

export function credentialsIn(folders: string[]): string[] {
  return folders.flatMap((folder) => CREDENTIALS.map((name) => join(folder, name)));
}

/** A path, and where it really lies if it leads through a link. */
function withTarget(path: string): string[] {
  return existsSync(path) ? [path, realpathSync(path)] : [path];
}

/** Throws if a folder of PINRUN_SANDBOX_PATHS is absent, or would open the sandbox. */
export function checkSandboxPaths(folders: string[], home = '/'): void {
  const forbidden = [...NEVER_WHOLE, home, ...NEVER_IN_HOME.map((name) => join(home, name))].flatMap(
    withTarget,
  );
  for (const folder of folders) {
    const isTooWide = withTarget(folder).some(
      (place) =>
        forbidden.some((path) => isWithin(path, place)) || NEVER_INSIDE.some((path) => isWithin(place, path)),
    );
    if (!isTooWide && existsSync(folder)) continue;
    const reason = isTooWide
      ? "which scripts must not see; list only the tools' own folders, such as ~/.cargo"
      : 'which does not exist; correct it, or take it out';
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX_PATHS lists ${folder}, ${reason}.`);
  }
}

/** bubblewrap's arguments to show the server's Node, and the npm that came with it. */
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

/** bubblewrap's arguments to show Python and the listed folders, less the `hidden` paths and known credentials. */
export function toolMounts(python: Python | undefined, folders: string[], hidden: string[]): string[] {
  // One inside another is shown already. If it is a link, it needs its target.
  const wanted = [...(python?.paths ?? []), ...folders];
  const top = outermost(wanted);
  const shown = outermost(wanted.flatMap((path) => (top.includes(path) ? [path] : withTarget(path))));
  const environments = [python?.virtualEnv ?? [], folders].flat();
  const activation = environments.flatMap((folder) =>
    ACTIVATION_SCRIPTS.map((name) => join(folder, 'bin', name)),
  );
  return [
    ...readOnly(shown),
    ...covering(
      [
        ...hidden,
        ...credentialsIn([...folders, ...environments.map((folder) => join(folder, 'bin'))]),
        ...activation,
      ],
      shown,
    ),
  ];
}

/** bubblewrap's arguments to link the folders from the server's home into the script's, where tools look: ~/.rustup. */
export function homeLinks({ HOME: home }: NodeJS.ProcessEnv, folders: string[]): string[] {
  const isFree = (link: string): boolean =>
    !folders.some((other) => isWithin(other, link) || isWithin(link, other));
  return outermost(folders).flatMap((folder) => {
    const link = home && isWithin(folder, home) && join(SANDBOX_HOME, relative(home, folder));
    return link && isFree(link) ? ['--symlink', folder, link] : [];
  });
}

function isShown(path: string, folders: string[]): boolean {
  return (
    path.startsWith('/') && [...SYSTEM_FOLDERS, ...folders].some((folder) => isWithin(resolve(path), folder))
  );
}

/** The entries of the server's PATH that the sandbox shows, in their order, and then the usual ones. */
export function visiblePath({ PATH = '' }: NodeJS.ProcessEnv, folders: string[]): string[] {
  const inSandbox = (entry: string): string[] => {
    if (isShown(entry, folders)) return [entry];
    return entry === dirname(process.execPath) ? [dirname(SANDBOX_NODE)] : [];
  };
  return [...PATH.split(':').flatMap(inSandbox), ...DEFAULT_PATH.split(':')];
}

/** The server's variables that say where a tool is installed, if the sandbox shows that place. */
export function toolVariables(environment: NodeJS.ProcessEnv, folders: string[]): Record<string, string> {
  return Object.fromEntries(
    TOOL_VARIABLES.flatMap((name) => {
      const value = environment[name];
      return value !== undefined && isShown(value, folders) ? [[name, value]] : [];
    }),
  );
}
