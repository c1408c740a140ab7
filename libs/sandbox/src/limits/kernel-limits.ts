import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { type ScriptLimits, defaultScriptLimits, maxThreads, ramDiskBytes } from './script-limits.js';

// The limits that the kernel enforces, which hold even between two of `ScriptMonitor`'s checks.

/** Which of these limits work on this machine. */
export interface KernelLimits {
  /** bubblewrap has `--size` since version 0.7, unless it is installed setuid. */
  hasRamDiskSize: boolean;
  /** RLIMIT_NPROC does not apply to root. Before Linux 5.14 it counts all of a user's processes, not one sandbox's. */
  hasProcessLimit: boolean;
}

export const NO_KERNEL_LIMITS: KernelLimits = { hasRamDiskSize: false, hasProcessLimit: false };

/** The shell's builtin saves starting `prlimit` for each script. Its flag is -u in bash, and -p in dash. */
function limitProcessesCommand(count: number): string {
  return `ulimit -u ${count} || ulimit -p ${count}`;
}

export async function probeKernelLimits(bwrap: string, baseArguments: string[]): Promise<KernelLimits> {
  const works = (options: string[], script: string): Promise<boolean> =>
    promisify(execFile)(bwrap, [...options, '/bin/sh', '-c', script], { env: {}, timeout: 20_000 }).then(
      () => true,
      () => false,
    );
  const [hasRamDiskSize, hasProcessLimit] = await Promise.all([
    works(withRamDiskSizes(baseArguments, defaultScriptLimits()), ':'),
    // The server alone has more than 4 threads, so this fork works only if the sandbox is counted on its own.
    process.getuid?.() !== 0 && works(baseArguments, `${limitProcessesCommand(4)} && (:) && :`),
  ]);
  return { hasRamDiskSize, hasProcessLimit };
}

/** Gives a size to the sandbox's root, and to every RAM disk that bubblewrap's `options` mount. */
export function withRamDiskSizes(options: string[], limits: ScriptLimits): string[] {
  return ['--tmpfs', '/', ...options].flatMap((option) =>
    option === '--tmpfs' ? ['--size', `${ramDiskBytes(limits)}`, option] : option,
  );
}

/** Returns the paths of all RAM disks in a sandbox that has bubblewrap's `options`. */
export function listRamDisks(options: string[]): string[] {
  return [...new Set(['/', '/dev', ...options.filter((_, index) => options[index - 1] === '--tmpfs')])];
}

/** Returns the shell commands that set a script's limits, for the shell that then becomes the script. */
export function limitCommands({ hasProcessLimit }: KernelLimits, limits: ScriptLimits): string {
  const commands = [
    // If the whole machine runs out of memory, Linux ends a script and not the server.
    'echo 1000 >/proc/self/oom_score_adj',
    // RLIMIT_NPROC counts threads. It is well above the monitor's limit, which gives the clearer error.
    ...(hasProcessLimit ? [limitProcessesCommand(2 * maxThreads(limits))] : []),
  ];
  return `{ ${commands.join('; ')}; } 2>/dev/null`;
}
