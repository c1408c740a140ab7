import { execFile } from 'node:child_process';
import { existsSync, lstatSync, readlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { isInSystemFolder, isWithin } from './mounts.js';

const LOCATE = 'import sys; print(sys.executable, sys.prefix, sys.base_prefix, sep="\\n")';
/** Not at each script, which would slow every one on a machine without Python. */
const LOOK_AGAIN_MS = 10_000;

/** The `python3` on the server's PATH, past any shim of a version manager. */
export interface Python {
  executable: string;
  /** The virtual environment that it belongs to, if any. */
  virtualEnv: string | undefined;
  /** What the sandbox must show of it besides the system folders. */
  paths: string[];
}

/** A path, and each that it leads to by a link. */
function linkChain(path: string): string[] {
  const isLink = lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? [path, ...linkChain(resolve(dirname(path), readlinkSync(path)))] : [path];
}

/** Not the whole folder: a virtual environment may be a project's own folder, and may hold a pip.conf. */
function partsOf(prefix: string, home = ''): string[] {
  // In a home or a project, `bin` has the user's own scripts too, which may hold keys.
  const isPersonal =
    [home, join(home, '.local')].includes(prefix) ||
    ['.git', '.env'].some((name) => existsSync(join(prefix, name)));
  return ['pyvenv.cfg', 'lib', 'lib64', 'include', ...(isPersonal ? [] : ['bin'])].map((part) =>
    join(prefix, part),
  );
}

async function findPython({ PATH, HOME, PYENV_VERSION }: NodeJS.ProcessEnv): Promise<Python | undefined> {
  const answer = await promisify(execFile)('python3', ['-I', '-c', LOCATE], {
    env: { PATH, HOME, PYENV_VERSION },
    cwd: '/',
    timeout: 20_000,
  }).catch(() => undefined);
  const [executable, prefix, basePrefix] = answer?.stdout.trim().split('\n') ?? [];
  if (!executable || !prefix || !basePrefix) return undefined;
  const parts = [...new Set([prefix, basePrefix])].flatMap((folder) => partsOf(folder, HOME));
  const links = linkChain(executable).filter((path) => !parts.some((part) => isWithin(path, part)));
  const virtualEnv = prefix === basePrefix ? undefined : prefix;
  // Below /usr, a virtual environment may lie in the repository, which the sandbox covers.
  const isOwn = (path: string): boolean => virtualEnv !== undefined && isWithin(path, virtualEnv);
  return {
    executable,
    virtualEnv,
    paths: [...parts, ...links].filter((path) => isOwn(path) || !isInSystemFolder(path)),
  };
}

/** Gives a function that looks for Python at its first call, and later again only if it found none. */
export function pythonFinder(environment: NodeJS.ProcessEnv): () => Promise<Python | undefined> {
  let search: Promise<Python | undefined> | undefined;
  return () =>
    (search ??= findPython(environment).then((python) => {
      if (!python) setTimeout(() => (search = undefined), LOOK_AGAIN_MS).unref();
      return python;
    }));
}

/** `PATH` and `VIRTUAL_ENV` for a script, so that its `python3` is this one. `path` are the entries so far. */
export function pythonVariables(python: Python | undefined, path: string[]): Record<string, string> {
  const first = path.find((folder) => existsSync(join(folder, 'python3')));
  const folder = python && dirname(python.executable);
  return {
    PATH: [...new Set(folder === undefined || folder === first ? path : [folder, ...path])].join(':'),
    ...(python?.virtualEnv !== undefined && { VIRTUAL_ENV: python.virtualEnv }),
  };
}
