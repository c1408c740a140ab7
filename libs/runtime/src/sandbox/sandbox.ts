import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Isolation, PinrunError } from '#contracts';
import type { Settings } from '../settings/environment.js';
import { emptyBox, findBubblewrap, tryBox } from './bubblewrap.js';
import { chownFilter } from './chown-filter.js';
import {
  DEFAULT_PATH,
  checkSandboxPaths,
  credentialsIn,
  homeLinks,
  nodeMounts,
  toolMounts,
  toolVariables,
  visiblePath,
} from './host-tools.js';
import { covering, readOnly } from './mounts.js';
import { type Python, pythonFinder, pythonVariables } from './python.js';
import {
  FOR_NETWORK,
  SANDBOX_HOME,
  accountFiles,
  loopbackFiles,
  ownAccount,
  programFiles,
} from './system-files.js';

const SANDBOX_SOCKET = '/run/pinrun.sock';
/** Descriptors 3 and 5 are the program's; see run-program.ts. */
const [ARGUMENTS_DESCRIPTOR, FILTER_DESCRIPTOR, FIRST_FILE_DESCRIPTOR] = [4, 6, 7];

type SandboxSettings = Pick<Settings, 'sandbox' | 'sandboxPaths' | 'environment'>;

/** How to start a worker, and the path at which it will find the socket. */
interface WorkerLaunch {
  command: string;
  args: string[];
  socket: string;
}

export interface Program {
  argv: string[];
  env: Record<string, string>;
  /** It starts in `root`, a folder of `files`. */
  workspace: { directory: string; files: string; root: string };
  network?: boolean;
  /** Path in the sandbox -> path on the host, read-only. */
  mounts?: Record<string, string>;
}

export interface ProgramLaunch {
  argv: string[];
  env: Record<string, string>;
  cwd: string;
  /** Descriptor -> what to send on it. bubblewrap reads these before the program starts. */
  inputs: Map<number, string | Buffer>;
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

/** Only root needs it. A kernel or an emulator without seccomp gets none. */
async function usableChownFilter(bwrap: string, box: string[]): Promise<Buffer | undefined> {
  const filter = process.getuid?.() === 0 ? chownFilter() : undefined;
  return (
    filter &&
    tryBox(bwrap, [...box, '--seccomp', '0'], filter).then(
      () => filter,
      () => undefined,
    )
  );
}

/** The part of a script's sandbox that is the same for every script. */
async function scriptBox(bwrap: string, box: string[], { sandboxPaths, environment }: SandboxSettings) {
  const account = ownAccount();
  const system = programFiles();
  return {
    args: [
      box,
      readOnly(system.shown),
      covering(system.hidden, system.shown),
      nodeMounts(),
      homeLinks(environment, sandboxPaths),
      ['--dir', '/var/tmp'],
    ].flat(),
    filter: await usableChownFilter(bwrap, box),
    files: accountFiles(account),
    variables: {
      ...toolVariables(environment, sandboxPaths),
      HOME: SANDBOX_HOME,
      TERM: 'dumb',
      USER: account.name,
      LOGNAME: account.name,
    },
  };
}

function withBubblewrap(bwrap: string, box: string[], settings: SandboxSettings, hidden: string[]): Sandbox {
  const { sandboxPaths, environment } = settings;
  const python = pythonFinder(environment);
  let forScripts: ReturnType<typeof scriptBox> | undefined;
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
    async confine({ argv, env, workspace, network, mounts = {} }) {
      const [common, interpreter] = await Promise.all([
        (forScripts ??= scriptBox(bwrap, box, settings)),
        python(),
      ]);
      const files = Object.entries({ ...common.files, ...(!network && loopbackFiles()) });
      const variables = {
        ...common.variables,
        ...pythonVariables(interpreter, visiblePath(environment, sandboxPaths)),
        ...env,
      };
      // Not as bubblewrap's own variables, where LD_PRELOAD would act outside the box; nor where `ps` shows them.
      const hiddenArguments = Object.entries(variables).flatMap((entry) => ['--setenv', ...entry]);
      const inputs = new Map<number, string | Buffer>(
        files.map(([, content], index) => [FIRST_FILE_DESCRIPTOR + index, content]),
      );
      inputs.set(ARGUMENTS_DESCRIPTOR, `${hiddenArguments.join('\0')}\0`);
      if (common.filter) inputs.set(FILTER_DESCRIPTOR, common.filter);
      return {
        argv: [
          [bwrap, ...common.args, ...toolMounts(interpreter, sandboxPaths, hidden)],
          common.filter ? ['--seccomp', `${FILTER_DESCRIPTOR}`] : [],
          network ? ['--share-net', ...readOnly(FOR_NETWORK)] : [],
          files.flatMap(([path], index) => ['--file', `${FIRST_FILE_DESCRIPTOR + index}`, path]),
          Object.entries(mounts).flatMap(([inside, outside]) => ['--ro-bind', outside, inside]),
          ['--bind', workspace.files, '/workspace', '--chdir', join('/workspace', workspace.root)],
          ['--args', `${ARGUMENTS_DESCRIPTOR}`, ...argv],
        ].flat(),
        cwd: '/',
        env: {},
        inputs,
      };
    },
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
