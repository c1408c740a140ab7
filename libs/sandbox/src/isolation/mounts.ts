import { existsSync, realpathSync, statSync } from 'node:fs';
import { extname, join, relative } from 'node:path';
import { packageFile } from '#contracts/package-file';

/** The folders that every sandbox mounts, read-only. */
export const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/nix/store'];

/** Whether `path` is `folder` or lies below it. Only the text is compared, so both must be normalized. */
export function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(folder === '/' ? '/' : `${folder}/`);
}

export function isInSystemFolder(path: string): boolean {
  return SYSTEM_FOLDERS.some((folder) => isWithin(path, folder));
}

/** Returns bubblewrap arguments that mount each existing path read-only, at the same path in the sandbox. */
export function readOnlyMounts(paths: string[]): string[] {
  return paths.filter((path) => existsSync(path)).flatMap((path) => ['--ro-bind-try', path, path]);
}

/** Removes duplicates, and paths that are inside another path of the list. */
export function outermostPaths(paths: string[]): string[] {
  return [...new Set(paths)].filter(
    (path) => !paths.some((other) => other !== path && isWithin(path, other)),
  );
}

/**
 * Returns a file without content in the format of `path`, so that tools can still parse it. The build writes these
 * files.
 */
function blankFileFor(path: string): string {
  const extension = extname(path);
  return packageFile(`dist/blank/blank${['.json', '.xml'].includes(extension) ? extension : '.txt'}`);
}

/**
 * Returns bubblewrap arguments that mount an empty folder or a blank file over each `hidden` path that would be visible
 * through the `mounted` folders.
 */
export function maskMounts(hidden: string[], mounted: string[]): string[] {
  const realPaths = hidden.filter((path) => existsSync(path)).map((path) => realpathSync(path));
  // If a mounted folder is a symbolic link, its target's content appears under the link's path.
  const exposed = mounted
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => {
      const target = realpathSync(folder);
      return realPaths
        .filter((path) => isWithin(path, target))
        .map((path) => join(folder, relative(target, path)));
    });
  return outermostPaths(exposed).flatMap((path) =>
    statSync(path).isDirectory() ? ['--tmpfs', path] : ['--ro-bind', blankFileFor(path), path],
  );
}
