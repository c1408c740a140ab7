import type { ChildProcess } from 'node:child_process';

/**
 * Kills a child that leads a process group, with that group. In its first moments, bubblewrap's inner process does
 * not yet die with its parent, and would wait for it for ever.
 */
export function killGroup({ pid, exitCode, signalCode }: ChildProcess): void {
  // Once it has ended, its id may be another's.
  if (pid === undefined || exitCode !== null || signalCode !== null) return;
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {
    // macOS refuses a signal to a group in which all have ended.
  }
}
