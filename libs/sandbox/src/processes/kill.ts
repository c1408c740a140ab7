import type { ChildProcess } from 'node:child_process';

/**
 * Kills a child that is a process group leader, together with its group. Killing only the child is not enough: just
 * after it starts, bubblewrap's inner process does not yet die with its parent, and would wait for it forever.
 */
export function killGroup({ pid, exitCode, signalCode }: ChildProcess): void {
  // Once the child has exited, its pid may belong to another process.
  if (pid === undefined || exitCode !== null || signalCode !== null) return;
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {
    // macOS refuses to signal a group whose processes have all exited.
  }
}
