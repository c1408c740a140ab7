/**
 * Ties a program's process group to descriptor 3. A line on it sends the group SIGTERM; its end sends SIGKILL. The
 * kernel ends it when the host dies, so the group does not outlive even a `kill -9`. Without a sandbox, a process
 * can leave the group by `setsid`, and is then not ended.
 */
const TETHER = `(trap '' TERM; read -r _ && kill -TERM 0 && read -r _; kill -KILL 0) <&3 >/dev/null 2>&1 5>&- &
exec "$@" 3<&-`;

/** The program must be started as the leader of a process group of its own. */
export function tethered(argv: string[]): string[] {
  return ['/bin/sh', '-c', TETHER, 'pinrun', ...argv];
}
