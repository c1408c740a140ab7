import { execFile } from 'node:child_process';
import { realpathSync } from 'node:fs';
import { promisify } from 'node:util';
import { type Isolation, PinrunError, messageOf, systemCodeOf } from '#contracts';
import type { Settings } from '../settings/environment.js';

const SYSTEM_FOLDERS = ['/usr', '/bin', '/lib', '/lib32', '/lib64', '/nix/store'];
const SANDBOX_SOCKET = '/run/pinrun.sock';

/** How to start a worker, and the path at which it will find the socket. */
interface Launch {
  command: string;
  args: string[];
  socket: string;
}

export interface Sandbox {
  isolation: Isolation;
  /** What is left open, if anything is. */
  warning: string | undefined;
  launch(bundle: string, socket: string): Launch;
}

function knows(flag: string): boolean {
  return process.allowedNodeEnvironmentFlags.has(flag);
}

/** No files but the bundle, no child processes, no threads, no native addons. */
function nodeArguments(bundle: string): string[] {
  return [
    knows('--permission') ? '--permission' : '--experimental-permission',
    `--allow-fs-read=${bundle}`,
    // Where Node can deny the network, that takes Unix sockets with it.
    ...(knows('--allow-net') ? ['--allow-net'] : []),
    '--no-warnings',
    ...['--disable-sigusr1'].filter(knows),
    bundle,
  ];
}

function bubblewrapArguments(hidden: string[]): string[] {
  const inSystemFolder = hidden
    .map((path) => realpathSync(path))
    .filter((path) => SYSTEM_FOLDERS.some((folder) => path.startsWith(`${folder}/`)));
  return [
    ['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    ...SYSTEM_FOLDERS.map((folder) => ['--ro-bind-try', folder, folder]),
    ['--ro-bind-try', '/etc/ld.so.cache', '/etc/ld.so.cache'],
    ...inSystemFolder.map((path) => ['--tmpfs', path]),
    ['--proc', '/proc', '--dev', '/dev', '--tmpfs', '/tmp', '--chdir', '/tmp'],
    ['--ro-bind', process.execPath, process.execPath],
  ].flat();
}

// bubblewrap always sets PWD.
const NODE_IN_SANDBOX = ['/usr/bin/env', '-u', 'PWD', process.execPath];

/** Gives the path of a bubblewrap that works here, or the reason why there is none. */
async function findBubblewrap(
  base: string[],
  path: string | undefined,
): Promise<{ program: string } | { reason: string }> {
  for (const folder of (path ?? '/usr/bin').split(':').filter((entry) => entry.startsWith('/'))) {
    const program = `${folder}/bwrap`;
    try {
      await promisify(execFile)(program, [...base, ...NODE_IN_SANDBOX, '--version'], {
        env: {},
        timeout: 20_000,
      });
      return { program };
    } catch (error) {
      if (!['ENOENT', 'ENOTDIR'].includes(systemCodeOf(error) ?? ''))
        return { reason: `bubblewrap does not work here (${messageOf(error).trim().split('\n').at(-1)})` };
    }
  }
  return { reason: 'bubblewrap is not installed (on Debian: apt install bubblewrap)' };
}

/** `hidden` are directories that no worker may see, even if they lie in a system folder. */
export async function openSandbox(
  settings: Pick<Settings, 'sandbox' | 'environment'>,
  hidden: string[],
): Promise<Sandbox> {
  const base = bubblewrapArguments(hidden);
  const found =
    settings.sandbox === 'off'
      ? { reason: 'PINRUN_SANDBOX is off' }
      : await findBubblewrap(base, settings.environment['PATH']);
  if ('program' in found) {
    return {
      isolation: 'sandbox',
      warning: undefined,
      launch: (bundle, socket) => ({
        command: found.program,
        args: [
          ...base,
          '--ro-bind',
          bundle,
          '/worker.cjs',
          '--bind',
          socket,
          SANDBOX_SOCKET,
          ...NODE_IN_SANDBOX,
          ...nodeArguments('/worker.cjs'),
        ],
        socket: SANDBOX_SOCKET,
      }),
    };
  }
  if (settings.sandbox === 'required')
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX is required, but ${found.reason}.`);
  return {
    isolation: 'process',
    warning: `Workers run without a sandbox: ${found.reason}. They get no key and Node denies them files, but they can reach the network and signal your other processes.`,
    launch: (bundle, socket) => ({ command: process.execPath, args: nodeArguments(bundle), socket }),
  };
}
