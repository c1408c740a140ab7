import { close, openSync, readFileSync, readdirSync, statfsSync } from 'node:fs';
import { pace, tryRead } from './pace.js';

const TMPFS_TYPE = 0x01_02_19_94;
/** Roughly what the kernel needs for each file on a RAM disk, even an empty one. */
const INODE_BYTES = 1024;
/** How long a listing of the host's processes is trusted. After that, an id in it may belong to a new process. */
const SESSION_CACHE_MS = 2000;

/** All the processes of one script, and its RAM disks, as `ScriptMonitor` sees them from the host. */
export interface ProcessTree {
  /** How many of the processes are Pinrun's own. */
  helperCount: number;
  /** Returns each process's folder in /proc. */
  list(): Promise<string[]>;
  /** The bytes in all RAM disks, and the part of them that also counts as disk. It still works after the script ends. */
  measureRamDisks(): { memoryBytes: number; diskBytes: number };
  /** Kills the processes that would outlive the script's first one. */
  killStragglers(): void;
  close(): void;
}

function listProcessIds(procPath: string): string[] {
  return (tryRead(() => readdirSync(procPath)) ?? []).filter((name) => /^\d+$/.test(name));
}

function pathOf(descriptor: number): string {
  return `/proc/self/fd/${descriptor}`;
}

function usedBytes(descriptor: number): number {
  const { type, bsize, blocks, bfree, files, ffree } = statfsSync(pathOf(descriptor));
  return type === TMPFS_TYPE ? (blocks - bfree) * bsize + (files - ffree) * INODE_BYTES : 0;
}

/**
 * Opens a sandbox that is set up, and whose script has not started. `pid` is the host's id of its first process. The
 * open descriptors keep the RAM disks alive, so that even the shortest script's files can be measured.
 */
export function openSandboxTree(pid: number, ramDiskPaths: string[]): ProcessTree {
  const open = (path: string): number | undefined => tryRead(() => openSync(`/proc/${pid}/root${path}`, 'r'));
  const proc = open('/proc');
  const ramDisks = ramDiskPaths.flatMap((path) => {
    const descriptor = open(path);
    return descriptor === undefined ? [] : [{ path, descriptor, initialBytes: usedBytes(descriptor) }];
  });
  return {
    // bubblewrap's init process, and the watchdog.
    helperCount: 2,
    list: async () =>
      proc === undefined ? [] : listProcessIds(pathOf(proc)).map((id) => `${pathOf(proc)}/${id}`),
    measureRamDisks() {
      const usage = { memoryBytes: 0, diskBytes: 0 };
      for (const { path, descriptor, initialBytes } of ramDisks) {
        const bytes = usedBytes(descriptor) - initialBytes;
        usage.memoryBytes += bytes;
        // /dev holds /dev/shm, which programs use as memory.
        if (path !== '/dev') usage.diskBytes += bytes;
      }
      return usage;
    },
    // The kernel ends every process of a sandbox together with the first.
    killStragglers: () => undefined,
    close() {
      // Closing frees a RAM disk's files, which can take long, so it is left to the thread pool.
      for (const descriptor of [proc, ...ramDisks.map((disk) => disk.descriptor)])
        if (descriptor !== undefined) close(descriptor, () => undefined);
    },
  };
}

function readGroupAndSession(id: string): { group: number; session: number } {
  // The fields follow the program's name, which is in parentheses and may contain anything.
  const stat = tryRead(() => readFileSync(`/proc/${id}/stat`, 'latin1')) ?? '';
  const [group, session] = stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .slice(2);
  return { group: Number(group), session: Number(session) };
}

/** The session of each of the host's processes, so that a listing reads only the new ones. */
let sessionCache = { sessions: new Map<string, number>(), listedAt: 0 };

/** Opens the processes of a script that has no sandbox: those in the session that its first process leads. */
export function openSessionTree(leader: number): ProcessTree {
  let members: string[] = [];
  return {
    // The watchdog.
    helperCount: 1,
    async list() {
      const listedAt = performance.now();
      const known = listedAt - sessionCache.listedAt < SESSION_CACHE_MS ? sessionCache.sessions : undefined;
      const sessions = new Map<string, number>();
      for (const id of listProcessIds('/proc')) {
        if (!known?.has(id)) await pace();
        sessions.set(id, known?.get(id) ?? readGroupAndSession(id).session);
      }
      sessionCache = { sessions, listedAt };
      members = [...sessions.keys()].filter((id) => sessions.get(id) === leader);
      return members.map((id) => `/proc/${id}`);
    },
    measureRamDisks: () => ({ memoryBytes: 0, diskBytes: 0 }),
    killStragglers() {
      // Programs such as `timeout` move to a process group of their own, which the watchdog does not kill.
      for (const { group, session } of members.map(readGroupAndSession))
        if (session === leader) tryRead(() => process.kill(-group, 'SIGKILL'));
    },
    close: () => undefined,
  };
}
