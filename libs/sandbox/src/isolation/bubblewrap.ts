import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { messageOf, systemCodeOf } from '#contracts';
import { explainBubblewrapError } from './bubblewrap-errors.js';
import { SYSTEM_FOLDERS, covering, readOnly } from './mounts.js';

/** No network, no other processes, and no files but the system's. `hidden` are covered even if they lie among those. */
export function emptyBox(hidden: string[]): string[] {
  return [
    ['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    readOnly([...SYSTEM_FOLDERS, '/etc/ld.so.cache']),
    covering(hidden, SYSTEM_FOLDERS),
    ['--proc', '/proc', '--dev', '/dev', '--tmpfs', '/tmp'],
  ].flat();
}

/** Starts Node in a box, and rejects if that does not work. `input` is for bubblewrap's descriptor 0. */
export async function tryBox(program: string, box: string[], input?: Buffer): Promise<void> {
  const running = promisify(execFile)(
    program,
    [...box, ...readOnly([process.execPath]), process.execPath, '--version'],
    {
      env: {},
      timeout: 20_000,
    },
  );
  running.child.stdin?.on('error', () => undefined).end(input);
  await running;
}

/** Gives the path of a bubblewrap that works here, or the reason why there is none, with its remedy. */
export async function findBubblewrap(
  box: string[],
  path: string | undefined,
): Promise<{ program: string } | { reason: string }> {
  for (const folder of (path ?? '/usr/bin').split(':').filter((entry) => entry.startsWith('/'))) {
    const program = `${folder}/bwrap`;
    try {
      await tryBox(program, box);
      return { program };
    } catch (error) {
      if (['ENOENT', 'ENOTDIR'].includes(systemCodeOf(error) ?? '')) continue;
      return { reason: explainBubblewrapError(messageOf(error).trim().split('\n').at(-1) ?? '', program) };
    }
  }
  return { reason: 'bubblewrap is not installed (on Debian: apt install bubblewrap)' };
}
