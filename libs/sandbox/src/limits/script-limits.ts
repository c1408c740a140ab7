import { totalmem } from 'node:os';
import { Failure, formatBytes } from '#contracts';

const MIB = 1024 * 1024;
const MIN_THREADS = 256;
const THREADS_PER_PROCESS = 8;

/** What one script may use, together with every process that it starts. */
export interface ScriptLimits {
  memoryBytes: number;
  diskBytes: number;
  processes: number;
}

export function defaultScriptLimits(): ScriptLimits {
  // Outside a container, `constrainedMemory` is 0, undefined or huge, depending on the Node version.
  const machineBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return {
    memoryBytes: Math.floor((machineBytes * 0.75) / MIB) * MIB,
    diskBytes: 10 * 1024 * MIB,
    processes: 1024,
  };
}

/** Threads use up process ids too, but one Java or Node process has dozens, so they have a higher limit. */
export function maxThreads({ processes }: ScriptLimits): number {
  return Math.max(MIN_THREADS, processes * THREADS_PER_PROCESS);
}

/**
 * The size of the sandbox's /tmp, whose files count as both disk and memory. It is a little above the limit, so that a
 * script that fills it has passed the limit.
 */
export function ramDiskBytes({ memoryBytes, diskBytes }: ScriptLimits): number {
  return Math.min(memoryBytes, diskBytes) + MIB;
}

function limitFailure(excess: string, setting: string): Failure {
  return new Failure('limit_exceeded', `${excess}; to allow more, raise the server's ${setting}`);
}

export function memoryFailure({ memoryBytes }: ScriptLimits, hasFilesInMemory: boolean): Failure {
  const files = hasFilesInMemory ? ', counting its files in /tmp and other RAM disks' : '';
  return limitFailure(
    `the script used more than ${formatBytes(memoryBytes)} of memory${files}`,
    'PINRUN_SCRIPT_MEMORY',
  );
}

export function diskFailure({ diskBytes }: ScriptLimits, hasSharedWorkspace: boolean): Failure {
  const writer = hasSharedWorkspace ? 'the script, or one that ran beside it,' : 'the script';
  return limitFailure(
    `${writer} used more than ${formatBytes(diskBytes)} of disk in the workspace and /tmp`,
    'PINRUN_SCRIPT_DISK',
  );
}

export function processesFailure(limit: number, unit: 'processes' | 'threads'): Failure {
  return limitFailure(`the script ran more than ${limit} ${unit} at once`, 'PINRUN_SCRIPT_PROCESSES');
}
