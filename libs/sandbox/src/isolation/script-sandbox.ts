import { join } from 'node:path';
import { tryBox } from './bubblewrap.js';
import { chownFilter } from './chown-filter.js';
import { homeLinks, nodeMounts, toolMounts, toolVariables, visiblePath } from './host-tools.js';
import { covering, readOnly } from './mounts.js';
import type { Program, ProgramLaunch } from './program.js';
import { type Python, pythonVariables } from './python.js';
import type { SandboxSettings } from './settings.js';
import {
  FOR_NETWORK,
  SANDBOX_HOME,
  accountFiles,
  loopbackFiles,
  ownAccount,
  programFiles,
} from './system-files.js';

/** Descriptors 3 and 5 are the program's; see run-program.ts. */
const [ARGUMENTS_DESCRIPTOR, FILTER_DESCRIPTOR, FIRST_FILE_DESCRIPTOR] = [4, 6, 7];

type ToolSettings = Pick<SandboxSettings, 'sandboxPaths' | 'environment'>;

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
async function commonPart(bwrap: string, box: string[], { sandboxPaths, environment }: ToolSettings) {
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

/** Builds bubblewrap's command line for a shell script, Python or an agent: the empty box, with what programs need. */
export class ScriptBox {
  private common: ReturnType<typeof commonPart> | undefined;

  constructor(
    private readonly bwrap: string,
    private readonly box: string[],
    private readonly settings: ToolSettings,
    /** Paths that no script may see. */
    private readonly hidden: string[],
  ) {}

  async confine(
    { argv, env, workspace, network, mounts = {} }: Program,
    python: Python | undefined,
  ): Promise<ProgramLaunch> {
    const { bwrap, box, settings, hidden } = this;
    const { sandboxPaths, environment } = settings;
    const common = await (this.common ??= commonPart(bwrap, box, settings));
    const files = Object.entries({ ...common.files, ...(!network && loopbackFiles()) });
    const variables = {
      ...common.variables,
      ...pythonVariables(python, visiblePath(environment, sandboxPaths)),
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
        [bwrap, ...common.args, ...toolMounts(python, sandboxPaths, hidden)],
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
  }
}
