import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Failure } from '#contracts';
import type { Sandbox } from '../isolation/sandbox.js';
import { runProgram } from '../processes/run-program.js';
import { defaultScriptLimits } from './script-limits.js';

/** Runs a script that is allowed no process at all, and returns whether it was stopped. */
async function canWatchProcesses(sandbox: Sandbox): Promise<boolean> {
  const directory = await mkdtemp(join(tmpdir(), 'pinrun-'));
  const program = {
    argv: ['sleep', '2'],
    env: {},
    workspace: { directory, files: directory, root: '' },
    limits: { ...defaultScriptLimits(), processes: 0 },
  };
  const { signal } = new AbortController();
  const streams = { stdin: '', stdout: () => undefined, stderr: () => undefined };
  try {
    await runProgram(sandbox, program, streams, { signal, kill: signal });
    return false;
  } catch (error) {
    if (error instanceof Failure) return true;
    throw error;
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

/**
 * Tells `pinrun doctor` where the limits on scripts fall short on this machine. `unenforced` are the parts that do not
 * hold at all, and `delayed` those that the monitor enforces without the kernel's help.
 */
export async function findLimitGaps(sandbox: Sandbox): Promise<{ unenforced: string[]; delayed: string[] }> {
  const unenforced: string[] = [];
  const delayed: string[] = [];
  const { hasRamDiskSize, hasProcessLimit } = await sandbox.findKernelLimits();
  if (!(await canWatchProcesses(sandbox)))
    unenforced.push(
      "Memory and processes are not limited, as /proc does not show a script's processes here.",
    );
  else if (sandbox.isolation === 'sandbox' && !hasProcessLimit)
    delayed.push(
      'A fork bomb is stopped only at the next check. The kernel caps it too if the server is not root, on Linux 5.14 or later.',
    );
  if (sandbox.isolation !== 'sandbox')
    unenforced.push(
      'Without the sandbox, files outside the workspace and processes that call setsid are not limited.',
    );
  else if (!hasRamDiskSize)
    delayed.push(
      'A script that fills /tmp is stopped only at the next check. The kernel caps it too with bubblewrap 0.7 or later, if that is not setuid.',
    );
  return { unenforced, delayed };
}
