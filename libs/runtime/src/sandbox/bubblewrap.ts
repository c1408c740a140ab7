import { execFile } from 'node:child_process';
import { existsSync, realpathSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { messageOf, systemCodeOf } from '#contracts';

const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/nix/store'];

export function isInSystemFolder(path: string): boolean {
  return SYSTEM_FOLDERS.some((folder) => path.startsWith(`${folder}/`));
}

export function readOnly(paths: string[]): string[] {
  return paths.filter((path) => existsSync(path)).flatMap((path) => ['--ro-bind', path, path]);
}

/** No network, no other processes, and no files but the system's. `hidden` are covered even if they lie among those. */
export function emptyBox(hidden: string[]): string[] {
  const covered = hidden
    .filter((path) => existsSync(path))
    .map((path) => realpathSync(path))
    .filter(isInSystemFolder)
    .toSorted();
  const outermost = covered.filter((path) => !covered.some((other) => path.startsWith(`${other}/`)));
  return [
    ['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    readOnly([...SYSTEM_FOLDERS, '/etc/ld.so.cache']),
    ...outermost.map((path) =>
      statSync(path).isDirectory() ? ['--tmpfs', path] : ['--ro-bind', '/dev/null', path],
    ),
    ['--proc', '/proc', '--dev', '/dev', '--tmpfs', '/tmp'],
  ].flat();
}

/** Gives the path of a bubblewrap that works here, or the reason why there is none. */
export async function findBubblewrap(
  box: string[],
  path: string | undefined,
): Promise<{ program: string } | { reason: string }> {
  for (const folder of (path ?? '/usr/bin').split(':').filter((entry) => entry.startsWith('/'))) {
    const program = `${folder}/bwrap`;
    try {
      await promisify(execFile)(
        program,
        [...box, ...readOnly([process.execPath]), process.execPath, '--version'],
        { env: {}, timeout: 20_000 },
      );
      return { program };
    } catch (error) {
      if (['ENOENT', 'ENOTDIR'].includes(systemCodeOf(error) ?? '')) continue;
      return { reason: `bubblewrap does not work here (${messageOf(error).trim().split('\n').at(-1)})` };
    }
  }
  return { reason: 'bubblewrap is not installed (on Debian: apt install bubblewrap)' };
}
