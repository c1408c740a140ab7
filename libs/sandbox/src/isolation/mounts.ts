import { existsSync, realpathSync, statSync } from 'node:fs';
import { extname, join, relative } from 'node:path';
import { packageFile } from '#contracts/package-file';

/** Every sandbox sees these, read-only. */
export const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/nix/store'];

export function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder === '/' ? '/' : `${folder}/`);
}

export function isInSystemFolder(path: string): boolean {
  return SYSTEM_FOLDERS.some((folder) => isWithin(path, folder));
}

/** bubblewrap's arguments to show those of the paths that exist, each at its own place. */
export function readOnly(paths: string[]): string[] {
  return paths.filter((path) => existsSync(path)).flatMap((path) => ['--ro-bind-try', path, path]);
}

/** The paths that lie in no other of them, each once. */
export function outermost(paths: string[]): string[] {
  return [...new Set(paths)].filter(
    (path) => !paths.some((other) => other !== path && isWithin(path, other)),
  );
}

/** A file with nothing in it that a tool still reads without an error. The build writes them. */
function blankFor(path: string): string {
  const ending = extname(path);
  return packageFile(`dist/blank/blank${['.json', '.xml'].includes(ending) ? ending : '.txt'}`);
}

/** bubblewrap's arguments to put something empty over each `hidden` path that the `shown` folders would expose. */
export function covering(hidden: string[], shown: string[]): string[] {
  const realPaths = hidden.filter((path) => existsSync(path)).map((path) => realpathSync(path));
  // A folder that is a link shows its target under its own name.
  const exposed = shown
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => {
      const target = realpathSync(folder);
      return realPaths
        .filter((path) => isWithin(path, target))
        .map((path) => join(folder, relative(target, path)));
    });
  return outermost(exposed).flatMap((path) =>
    statSync(path).isDirectory() ? ['--tmpfs', path] : ['--ro-bind', blankFor(path), path],
  );
}
