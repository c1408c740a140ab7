import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Isolation, PinrunError } from '#contracts';
import type { Settings } from '../settings/environment.js';
import { emptyBox, findBubblewrap, readOnly } from './bubblewrap.js';

const SANDBOX_SOCKET = '/run/pinrun.sock';
export const SANDBOX_NODE = '/pinrun/bin/node';
const SANDBOX_PATH = '/usr/local/bin:/usr/bin:/bin:/pinrun/bin';
const FOR_PROGRAMS = ['/etc/alternatives', '/etc/passwd', '/etc/group'];
const FOR_NETWORK = [
  '/etc/resolv.conf',
  '/etc/hosts',
  '/etc/nsswitch.conf',
  '/etc/ssl/certs',
  '/etc/pki/tls/certs',
  '/etc/pki/ca-trust',
];

/** How to start a worker, and the path at which it will find the socket. */
interface WorkerLaunch {
  command: string;
  args: string[];
  socket: string;
}

export interface Program {
  argv: string[];
  env: Record<string, string>;
  workspace: { directory: string; files: string };
  network?: boolean;
  /** Path in the sandbox -> path on the host, read-only. */
  mounts?: Record<string, string>;
}

interface ProgramLaunch {
  argv: string[];
  env: Record<string, string>;
  cwd: string;
  /** More arguments, to be sent on descriptor 4. */
  hiddenArguments?: string[];
}

export interface Sandbox {
  isolation: Isolation;
  /** What is left open, if anything is. */
  warning: string | undefined;
  launch(bundle: string, socket: string): WorkerLaunch;
  confine(program: Program): ProgramLaunch;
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
    ...['--allow-net', '--disable-sigusr1'].filter(knows),
    '--no-warnings',
    bundle,
  ];
}

function withBubblewrap(bwrap: string, box: string[]): Sandbox {
  const forPrograms = [...box, ...readOnly(FOR_PROGRAMS), '--ro-bind', process.execPath, SANDBOX_NODE];
  return {
    isolation: 'sandbox',
    warning: undefined,
    launch: (bundle, socket) => ({
      command: bwrap,
      args: [
        [
          ...box,
          ...readOnly([process.execPath]),
          '--ro-bind',
          bundle,
          '/worker.cjs',
          '--bind',
          socket,
          SANDBOX_SOCKET,
        ],
        // bubblewrap always sets PWD.
        ['/usr/bin/env', '-u', 'PWD', process.execPath, ...nodeArguments('/worker.cjs')],
      ].flat(),
      socket: SANDBOX_SOCKET,
    }),
    confine: ({ argv, env, workspace, network, mounts = {} }) => ({
      argv: [
        [bwrap, ...forPrograms, ...(network ? ['--share-net', ...readOnly(FOR_NETWORK)] : [])],
        Object.entries(mounts).flatMap(([inside, outside]) => ['--ro-bind', outside, inside]),
        ['--bind', workspace.files, '/workspace', '--chdir', '/workspace', '--args', '4', ...argv],
      ].flat(),
      cwd: '/',
      // Not as bubblewrap's own variables, where LD_PRELOAD would act outside the box; nor where `ps` shows them.
      env: {},
      hiddenArguments: Object.entries({ PATH: SANDBOX_PATH, HOME: '/tmp', ...env }).flatMap((entry) => [
        '--setenv',
        ...entry,
      ]),
    }),
  };
}

function withProcessesOnly(reason: string, path = SANDBOX_PATH): Sandbox {
  return {
    isolation: 'process',
    warning: `There is no sandbox: ${reason}. Workers get no key and Node denies them files, but they can reach the network and signal your other processes. Shell and Python blocks, also those of drafts, can do all that this user can, and so can read the server's keys.`,
    launch: (bundle, socket) => ({ command: process.execPath, args: nodeArguments(bundle), socket }),
    confine({ argv, env, workspace }) {
      const home = join(workspace.directory, 'home');
      mkdirSync(home, { recursive: true });
      // The data directory may lie inside a repository, which git would otherwise find.
      return {
        argv,
        cwd: workspace.files,
        env: { PATH: path, HOME: home, GIT_CEILING_DIRECTORIES: workspace.directory, ...env },
      };
    },
  };
}

/** `hidden` are paths that nothing in the sandbox may see, even if they lie in a system folder. */
export async function openSandbox(
  { sandbox, environment }: Pick<Settings, 'sandbox' | 'environment'>,
  hidden: string[],
): Promise<Sandbox> {
  const box = emptyBox(hidden);
  const found =
    sandbox === 'off' ? { reason: 'PINRUN_SANDBOX is off' } : await findBubblewrap(box, environment['PATH']);
  if ('program' in found) return withBubblewrap(found.program, box);
  if (sandbox === 'required')
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX is required, but ${found.reason}.`);
  return withProcessesOnly(found.reason, environment['PATH']);
}
