import { join } from 'node:path';
import {
  type KernelLimits,
  listRamDisks,
  probeKernelLimits,
  withRamDiskSizes,
} from '../limits/kernel-limits.js';
import { probeSandbox } from './bubblewrap.js';
import { buildChownFilter } from './chown-filter.js';
import { homeLinks, nodeMounts, sandboxPathEntries, toolMounts, toolVariables } from './host-tools.js';
import { maskMounts, readOnlyMounts } from './mounts.js';
import type { Program, ProgramLaunch } from './program.js';
import { type Python, pythonVariables } from './python.js';
import type { SandboxSettings } from './settings.js';
import {
  NETWORK_PATHS,
  SANDBOX_HOME,
  accountFiles,
  currentAccount,
  findProgramPaths,
  loopbackFiles,
} from './system-files.js';

// The file descriptors that bubblewrap itself uses. 3 and 5 are taken: see processes/run-program.ts.
const ARGUMENTS_DESCRIPTOR = 4;
const FILTER_DESCRIPTOR = 6;
const INFO_DESCRIPTOR = 7;
const FIRST_FILE_DESCRIPTOR = 8;

type ToolSettings = Pick<SandboxSettings, 'sandboxPaths' | 'environment'>;

/** Returns the chown filter if the server runs as root, and if the kernel or emulator supports seccomp. */
async function usableChownFilter(bwrap: string, baseArguments: string[]): Promise<Buffer | undefined> {
  const filter = process.getuid?.() === 0 ? buildChownFilter() : undefined;
  return (
    filter &&
    probeSandbox(bwrap, [...baseArguments, '--seccomp', '0'], filter).then(
      () => filter,
      () => undefined,
    )
  );
}

/** Builds the part of the sandbox that is the same for every script. */
async function buildCommonSetup(
  bwrap: string,
  baseArguments: string[],
  { sandboxPaths, environment }: ToolSettings,
) {
  const account = currentAccount();
  const system = findProgramPaths();
  return {
    args: [
      baseArguments,
      readOnlyMounts(system.mounted),
      maskMounts(system.hidden, system.mounted),
      nodeMounts(),
      homeLinks(environment, sandboxPaths),
      ['--dir', '/var/tmp'],
    ].flat(),
    filter: await usableChownFilter(bwrap, baseArguments),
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

/**
 * Builds the bubblewrap command for a shell script, Python or an agent, on behalf of `Sandbox`. It adds system files,
 * tools, variables and the workspace to the base sandbox.
 */
export class ScriptSandbox {
  private common: ReturnType<typeof buildCommonSetup> | undefined;
  private kernelLimits: Promise<KernelLimits> | undefined;

  constructor(
    private readonly bwrap: string,
    private readonly baseArguments: string[],
    private readonly settings: ToolSettings,
    /** Paths that no script may see. */
    private readonly hidden: string[],
  ) {}

  findKernelLimits(): Promise<KernelLimits> {
    return (this.kernelLimits ??= probeKernelLimits(this.bwrap, this.baseArguments));
  }

  async prepareProgram(
    { argv, env, workspace, network, mounts = {}, limits }: Program,
    python: Python | undefined,
  ): Promise<ProgramLaunch> {
    const { bwrap, baseArguments, settings, hidden } = this;
    const { sandboxPaths, environment } = settings;
    const common = await (this.common ??= buildCommonSetup(bwrap, baseArguments, settings));
    const files = Object.entries({ ...common.files, ...(!network && loopbackFiles()) });
    const variables = {
      ...common.variables,
      ...pythonVariables(python, sandboxPathEntries(environment, sandboxPaths)),
      ...env,
    };
    // The variables are sent as arguments through a descriptor. In bubblewrap's own environment, LD_PRELOAD would take
    // effect outside the sandbox, and on its command line, `ps` would show them.
    const variableArguments = Object.entries(variables).flatMap((entry) => ['--setenv', ...entry]);
    const inputs = new Map<number, string | Buffer>(
      files.map(([, content], index) => [FIRST_FILE_DESCRIPTOR + index, content]),
    );
    inputs.set(ARGUMENTS_DESCRIPTOR, `${variableArguments.join('\0')}\0`);
    if (common.filter) inputs.set(FILTER_DESCRIPTOR, common.filter);
    const options = [...common.args, ...toolMounts(python, sandboxPaths, hidden)];
    const { hasRamDiskSize } = await this.findKernelLimits();
    return {
      argv: [
        [bwrap, ...(hasRamDiskSize ? withRamDiskSizes(options, limits) : options)],
        common.filter ? ['--seccomp', `${FILTER_DESCRIPTOR}`] : [],
        network ? ['--share-net', ...readOnlyMounts(NETWORK_PATHS)] : [],
        files.flatMap(([path], index) => ['--file', `${FIRST_FILE_DESCRIPTOR + index}`, path]),
        Object.entries(mounts).flatMap(([inside, outside]) => ['--ro-bind', outside, inside]),
        ['--bind', workspace.files, '/workspace', '--chdir', join('/workspace', workspace.root)],
        ['--info-fd', `${INFO_DESCRIPTOR}`, '--args', `${ARGUMENTS_DESCRIPTOR}`, ...argv],
      ].flat(),
      cwd: '/',
      env: {},
      inputs,
      sandbox: { infoDescriptor: INFO_DESCRIPTOR, ramDisks: listRamDisks(options) },
    };
  }
}
