import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { messageOf } from '#contracts';
import { explainBubblewrapError } from './bubblewrap-errors.js';
import { SYSTEM_FOLDERS, maskMounts, readOnlyMounts } from './mounts.js';

/**
 * Returns the bubblewrap arguments that every sandbox starts from: no network, no view of other processes, and no files
 * except the system folders. The `hidden` paths are masked even if they are inside those folders.
 */
export function baseSandboxArguments(hidden: string[]): string[] {
  return [
    ['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    readOnlyMounts([...SYSTEM_FOLDERS, '/etc/ld.so.cache']),
    maskMounts(hidden, SYSTEM_FOLDERS),
    ['--proc', '/proc', '--dev', '/dev', '--tmpfs', '/tmp'],
    // Root may change the kernel's settings even without capabilities, and bubblewrap leaves them writable.
    process.getuid?.() === 0 ? ['--ro-bind-try', '/proc/sys', '/proc/sys'] : [],
  ].flat();
}

/** Runs `node --version` in a sandbox, and rejects if that fails. `input` is sent to bubblewrap's stdin. */
export async function probeSandbox(
  program: string,
  sandboxArguments: string[],
  input?: Buffer,
): Promise<void> {
  const running = promisify(execFile)(
    program,
    [...sandboxArguments, ...readOnlyMounts([process.execPath]), process.execPath, '--version'],
    {
      env: {},
      timeout: 20_000,
    },
  );
  running.child.stdin?.on('error', () => undefined).end(input);
  await running;
}

/**
 * Finds bubblewrap on `searchPath` and tests it. Returns its path, or the reason why it cannot be used, with a remedy.
 */
export async function findBubblewrap(
  sandboxArguments: string[],
  searchPath: string | undefined,
): Promise<{ program: string } | { reason: string }> {
  for (const folder of (searchPath ?? '/usr/bin').split(':').filter((entry) => entry.startsWith('/'))) {
    const program = `${folder}/bwrap`;
    // Starting a program that is not there costs a fork of the whole server.
    if (!existsSync(program)) continue;
    try {
      await probeSandbox(program, sandboxArguments);
      return { program };
    } catch (error) {
      return { reason: explainBubblewrapError(messageOf(error).trim().split('\n').at(-1) ?? '', program) };
    }
  }
  return { reason: 'bubblewrap is not installed (on Debian: apt install bubblewrap)' };
}
