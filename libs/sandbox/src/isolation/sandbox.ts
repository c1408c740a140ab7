import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Isolation, PinrunError } from '#contracts';
import { emptyBox, findBubblewrap } from './bubblewrap.js';
import { DEFAULT_PATH, checkSandboxPaths, credentialsIn } from './host-tools.js';
import { readOnly } from './mounts.js';
import type { Program, ProgramLaunch } from './program.js';
import { type Python, pythonFinder, pythonVariables } from './python.js';
import { ScriptBox } from './script-sandbox.js';
import type { SandboxSettings } from './settings.js';

const SANDBOX_SOCKET = '/run/pinrun.sock';

/** How to start a worker, and the path at which it will find the socket. */
interface WorkerLaunch {
  command: string;
  args: string[];
  socket: string;
}

export interface Sandbox {
  isolation: Isolation;
  /** Why there is no real sandbox, with the remedy, if there is none. */
  unavailable: string | undefined;
  /** That reason, and what it leaves open. */
  warning: string | undefined;
  /** The one Python of `code` blocks and of scripts. It is looked for on first use. */
  python(): Promise<Python | undefined>;
  launch(bundle: string, socket: string): WorkerLaunch;
  confine(program: Program): Promise<ProgramLaunch>;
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

function withBubblewrap(bwrap: string, box: string[], settings: SandboxSettings, hidden: string[]): Sandbox {
  const python = pythonFinder(settings.environment);
  const scripts = new ScriptBox(bwrap, box, settings, hidden);
  return {
    isolation: 'sandbox',
    unavailable: undefined,
    warning: undefined,
    python,
    launch: (bundle, socket) => ({
      command: bwrap,
      args: [
        [...box, ...readOnly([process.execPath])],
        ['--ro-bind', bundle, '/worker.cjs', '--bind', socket, SANDBOX_SOCKET],
        // bubblewrap always sets PWD.
        ['/usr/bin/env', '-u', 'PWD', process.execPath, ...nodeArguments('/worker.cjs')],
      ].flat(),
      socket: SANDBOX_SOCKET,
    }),
    confine: async (program) => scripts.confine(program, await python()),
  };
}

function withProcessesOnly(reason: string, { environment }: SandboxSettings): Sandbox {
  const python = pythonFinder(environment);
  return {
    isolation: 'process',
    unavailable: reason,
    warning: `There is no sandbox: ${reason}\nWorkers get no key and Node denies them files, but they can reach the network and signal your other processes. Shell and Python blocks, also those of drafts, can do all that this user can, and so can read the server's keys.`,
    python,
    launch: (bundle, socket) => ({ command: process.execPath, args: nodeArguments(bundle), socket }),
    async confine({ argv, env, workspace }) {
      const home = join(workspace.directory, 'home');
      mkdirSync(home, { recursive: true });
      const path = (environment['PATH'] ?? DEFAULT_PATH).split(':');
      return {
        argv,
        cwd: join(workspace.files, workspace.root),
        // The data directory may lie inside a repository, which git would otherwise find.
        env: {
          ...pythonVariables(await python(), path),
          HOME: home,
          GIT_CEILING_DIRECTORIES: workspace.directory,
          ...env,
        },
        inputs: new Map(),
      };
    },
  };
}

/** `hidden` are paths that nothing in the sandbox may see, even if they lie in a folder that it shows. */
export async function openSandbox(settings: SandboxSettings, hidden: string[]): Promise<Sandbox> {
  const { sandbox, sandboxPaths, environment } = settings;
  if (sandbox !== 'off') checkSandboxPaths(sandboxPaths, environment['HOME']);
  const box = emptyBox([...hidden, ...credentialsIn(['/usr', '/usr/local'])]);
  const found =
    sandbox === 'off' ? { reason: 'PINRUN_SANDBOX is off' } : await findBubblewrap(box, environment['PATH']);
  if ('program' in found) return withBubblewrap(found.program, box, settings, hidden);
  if (sandbox === 'required')
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX is required, but ${found.reason}`);
  return withProcessesOnly(found.reason, settings);
}
