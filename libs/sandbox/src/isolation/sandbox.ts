import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Isolation, PinrunError } from '#contracts';
import { type KernelLimits, NO_KERNEL_LIMITS } from '../limits/kernel-limits.js';
import { baseSandboxArguments, findBubblewrap } from './bubblewrap.js';
import { DEFAULT_PATH, checkSandboxPaths, credentialPathsIn } from './host-tools.js';
import { readOnlyMounts } from './mounts.js';
import type { Program, ProgramLaunch } from './program.js';
import { type Python, createPythonFinder, pythonVariables } from './python.js';
import { ScriptSandbox } from './script-sandbox.js';
import type { SandboxSettings } from './settings.js';

const SANDBOX_SOCKET = '/run/pinrun.sock';

/** The command that starts a worker, and the path of the IPC socket as the worker sees it. */
interface WorkerLaunch {
  command: string;
  args: string[];
  socket: string;
}

/**
 * Builds the commands that start workers and programs in isolation, for `WorkerProcess` and `runProgram`. It uses
 * bubblewrap if possible, and plain processes otherwise.
 */
export interface Sandbox {
  isolation: Isolation;
  /** Why bubblewrap is not used, with the remedy. Undefined if it is used. */
  unavailableReason: string | undefined;
  /** A warning for the operator if bubblewrap is not used: the reason, and the risks. */
  warning: string | undefined;
  /** Returns the Python that both `code` blocks and scripts use. The search runs on first use. */
  findPython(): Promise<Python | undefined>;
  /** Returns which limits the kernel can enforce on a script. They are tested on first use. */
  findKernelLimits(): Promise<KernelLimits>;
  /** `bundle` is the worker's script and `socket` its IPC socket, both as paths on the host. */
  prepareWorker(bundle: string, socket: string): WorkerLaunch;
  prepareProgram(program: Program): Promise<ProgramLaunch>;
}

function isNodeFlagSupported(flag: string): boolean {
  return process.allowedNodeEnvironmentFlags.has(flag);
}

/**
 * Returns Node's arguments for a worker. Node's permission model denies it all files except the bundle, and also child
 * processes, threads and native addons.
 */
function workerNodeArguments(bundle: string): string[] {
  return [
    isNodeFlagSupported('--permission') ? '--permission' : '--experimental-permission',
    `--allow-fs-read=${bundle}`,
    // A Node version that can deny the network also denies Unix sockets, and the worker needs one.
    ...['--allow-net', '--disable-sigusr1'].filter(isNodeFlagSupported),
    '--no-warnings',
    bundle,
  ];
}

function createBubblewrapSandbox(
  bwrap: string,
  baseArguments: string[],
  settings: SandboxSettings,
  hidden: string[],
): Sandbox {
  const findPython = createPythonFinder(settings.environment);
  const scripts = new ScriptSandbox(bwrap, baseArguments, settings, hidden);
  return {
    isolation: 'sandbox',
    unavailableReason: undefined,
    warning: undefined,
    findPython,
    findKernelLimits: () => scripts.findKernelLimits(),
    prepareWorker: (bundle, socket) => ({
      command: bwrap,
      args: [
        [...baseArguments, ...readOnlyMounts([process.execPath])],
        ['--ro-bind', bundle, '/worker.cjs', '--bind', socket, SANDBOX_SOCKET],
        // bubblewrap always sets PWD, so `env` removes it.
        ['/usr/bin/env', '-u', 'PWD', process.execPath, ...workerNodeArguments('/worker.cjs')],
      ].flat(),
      socket: SANDBOX_SOCKET,
    }),
    prepareProgram: async (program) => scripts.prepareProgram(program, await findPython()),
  };
}

function createProcessSandbox(reason: string, { environment }: SandboxSettings): Sandbox {
  const findPython = createPythonFinder(environment);
  return {
    isolation: 'process',
    unavailableReason: reason,
    warning: `There is no sandbox: ${reason}\nWorkers get no key and Node denies them files, but they can reach the network and signal your other processes. Shell and Python blocks, also those of drafts, can do all that this user can, and so can read the server's keys.`,
    findPython,
    findKernelLimits: async () => NO_KERNEL_LIMITS,
    prepareWorker: (bundle, socket) => ({
      command: process.execPath,
      args: workerNodeArguments(bundle),
      socket,
    }),
    async prepareProgram({ argv, env, workspace }) {
      const home = join(workspace.directory, 'home');
      mkdirSync(home, { recursive: true });
      const path = (environment['PATH'] ?? DEFAULT_PATH).split(':');
      return {
        argv,
        cwd: join(workspace.files, workspace.root),
        // The data directory may lie inside a repository, which git would otherwise find.
        env: {
          ...pythonVariables(await findPython(), path),
          HOME: home,
          GIT_CEILING_DIRECTORIES: workspace.directory,
          ...env,
        },
        inputs: new Map(),
      };
    },
  };
}

/**
 * Creates the sandbox that the settings ask for. Throws if bubblewrap is required and does not work, or if
 * PINRUN_SANDBOX_PATHS is invalid. Nothing inside bubblewrap can see the `hidden` paths, even within a mounted folder.
 */
export async function openSandbox(settings: SandboxSettings, hidden: string[]): Promise<Sandbox> {
  const { sandbox, sandboxPaths, environment } = settings;
  if (sandbox !== 'off') checkSandboxPaths(sandboxPaths, environment['HOME']);
  const baseArguments = baseSandboxArguments([...hidden, ...credentialPathsIn(['/usr', '/usr/local'])]);
  const found =
    sandbox === 'off'
      ? { reason: 'PINRUN_SANDBOX is off' }
      : await findBubblewrap(baseArguments, environment['PATH']);
  if ('program' in found) return createBubblewrapSandbox(found.program, baseArguments, settings, hidden);
  if (sandbox === 'required')
    throw new PinrunError('SETUP_INVALID', `PINRUN_SANDBOX is required, but ${found.reason}`);
  return createProcessSandbox(found.reason, settings);
}
