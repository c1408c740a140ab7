/**
 * A shell script that starts a watchdog in the background, and then runs the program. The watchdog reads descriptor 3:
 * on a line it sends SIGTERM to the process group, and at end of file it sends SIGKILL. The kernel closes the other end
 * when the host dies, so the group ends even after a `kill -9` of the host. Without a sandbox, a process can leave the
 * group with `setsid`, and then survives.
 */
const WATCHDOG_SCRIPT = `(trap '' TERM; read -r _ && kill -TERM 0 && read -r _; kill -KILL 0) <&3 >/dev/null 2>&1 5>&- &
exec "$@" 3<&-`;

/**
 * Wraps a command so that its process group ends when the host does. The caller must spawn the result as the leader of
 * a new process group, and hold a pipe to its descriptor 3 open for as long as it should run. The shell
 * commands in `setup` run before the watchdog starts.
 */
export function wrapWithWatchdog(argv: string[], setup = ''): string[] {
  return ['/bin/sh', '-c', `${setup}\n${WATCHDOG_SCRIPT}`, 'pinrun', ...argv];
}
