import { execFile } from 'node:child_process';
import { existsSync, lstatSync, readlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { isInSystemFolder, isWithin } from './mounts.js';

const LOCATE_SCRIPT = 'import sys; print(sys.executable, sys.prefix, sys.base_prefix, sep="\\n")';
/** How long a failed search is cached. Searching for every script would slow them all on a machine without Python. */
const RETRY_SEARCH_MS = 10_000;

/** The `python3` on the server's PATH. If that is a version manager's shim, this is the interpreter behind it. */
export interface Python {
  executable: string;
  /** The interpreter's virtual environment, if any. */
  virtualEnv: string | undefined;
  /** The paths that the sandbox must mount for this Python, in addition to the system folders. */
  paths: string[];
}

/** Returns a path, followed by each path in the chain of symbolic links that starts there. */
function linkChain(path: string): string[] {
  const isLink = lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  return isLink ? [path, ...linkChain(resolve(dirname(path), readlinkSync(path)))] : [path];
}

/**
 * Returns the parts of a Python prefix to mount. The whole folder is not mounted, because a virtual environment may be
 * the project folder itself, and may contain a pip.conf.
 */
function mountablePartsOf(prefix: string, home = ''): string[] {
  // In a home or project folder, `bin` also has the user's own scripts, which may contain API keys.
  const isPersonal =
    [home, join(home, '.local')].includes(prefix) ||
    ['.git', '.env'].some((name) => existsSync(join(prefix, name)));
  return ['pyvenv.cfg', 'lib', 'lib64', 'include', ...(isPersonal ? [] : ['bin'])].map((part) =>
    join(prefix, part),
  );
}

async function locatePython({ PATH, HOME, PYENV_VERSION }: NodeJS.ProcessEnv): Promise<Python | undefined> {
  const result = await promisify(execFile)('python3', ['-I', '-c', LOCATE_SCRIPT], {
    env: { PATH, HOME, PYENV_VERSION },
    cwd: '/',
    timeout: 20_000,
  }).catch(() => undefined);
  const [executable, prefix, basePrefix] = result?.stdout.trim().split('\n') ?? [];
  if (!executable || !prefix || !basePrefix) return undefined;
  const parts = [...new Set([prefix, basePrefix])].flatMap((folder) => mountablePartsOf(folder, HOME));
  const links = linkChain(executable).filter((path) => !parts.some((part) => isWithin(path, part)));
  const virtualEnv = prefix === basePrefix ? undefined : prefix;
  // A virtual environment is mounted even below /usr, because it may be inside the repository, which is masked.
  const isInVirtualEnv = (path: string): boolean => virtualEnv !== undefined && isWithin(path, virtualEnv);
  return {
    executable,
    virtualEnv,
    paths: [...parts, ...links].filter((path) => isInVirtualEnv(path) || !isInSystemFolder(path)),
  };
}

/** Returns a function that searches for Python on its first call and caches the result. A failed search expires. */
export function createPythonFinder(environment: NodeJS.ProcessEnv): () => Promise<Python | undefined> {
  let search: Promise<Python | undefined> | undefined;
  return () =>
    (search ??= locatePython(environment).then((python) => {
      if (!python) setTimeout(() => (search = undefined), RETRY_SEARCH_MS).unref();
      return python;
    }));
}

/**
 * Returns `PATH` and `VIRTUAL_ENV` for a script, so that its `python3` is the given one. That Python's folder is put in
 * front of `pathEntries`, unless it already is the first entry with a `python3`.
 */
export function pythonVariables(python: Python | undefined, pathEntries: string[]): Record<string, string> {
  const firstWithPython = pathEntries.find((folder) => existsSync(join(folder, 'python3')));
  const folder = python && dirname(python.executable);
  const isAlreadyFirst = folder === firstWithPython;
  const entries = folder === undefined || isAlreadyFirst ? pathEntries : [folder, ...pathEntries];
  return {
    PATH: [...new Set(entries)].join(':'),
    ...(python?.virtualEnv !== undefined && { VIRTUAL_ENV: python.virtualEnv }),
  };
}
