import { type Stats, readFileSync, readdirSync, readlinkSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { pace, tryRead } from './pace.js';

// Reads what processes use from their folders in /proc. The fields are described in proc(5).

/** A mapping in `smaps` of shared memory that is on no RAM disk. The group is its inode. */
const SHARED_MAPPING = /^\S+ ...s \S+ \S+ (\d+) +(?:\/dev\/zero|\/SYSV|\/memfd:|\[anon_shmem:)/;

export interface ProcessUsage {
  folder: string;
  threads: number;
  /** Memory that no file backs, in RAM or in swap. It includes the pages that are shared with a parent or a child. */
  anonymousBytes: number;
  /** The shared memory and the files on RAM disks that the process has mapped. */
  sharedBytes: number;
}

/** Returns the number on the line "name: number", or 0 if there is none. */
function field(text: string, name: string): number {
  const start = text.indexOf(`\n${name}:`);
  return start < 0 ? 0 : Number.parseInt(text.slice(start + name.length + 2), 10);
}

function bytesOf(text: string, ...names: string[]): number {
  return names.reduce((sum, name) => sum + field(text, name) * 1024, 0);
}

/** Reads the kernel's counters, which is cheap. Memory that several processes share is in each one's numbers. */
export async function readProcessUsage(folders: string[]): Promise<ProcessUsage[]> {
  const footprints = new Map<string, string>();
  const usage: ProcessUsage[] = [];
  for (const folder of folders) {
    await pace();
    const status = tryRead(() => readFileSync(`${folder}/status`, 'latin1')) ?? '';
    const footprint = ['VmSize', 'VmPTE', 'RssAnon', 'RssFile'].map((name) => field(status, name)).join();
    footprints.set(basename(folder), footprint);
    // Between `vfork` and `exec`, a child reports its parent's memory as its own.
    const isBorrowed = footprint === footprints.get(String(field(status, 'PPid')));
    usage.push({
      folder,
      threads: field(status, 'Threads'),
      anonymousBytes: isBorrowed ? 0 : bytesOf(status, 'RssAnon', 'VmSwap'),
      sharedBytes: isBorrowed ? 0 : bytesOf(status, 'RssShmem'),
    });
  }
  return usage;
}

/** Returns the files that the processes hold open and that have no name: memfds by inode, and deleted files. */
export async function findUnnamedFiles(
  folders: string[],
): Promise<{ memfds: Map<number, Stats>; deleted: Stats[] }> {
  const memfds = new Map<number, Stats>();
  const deleted = new Map<string, Stats>();
  for (const folder of folders) {
    for (const descriptor of tryRead(() => readdirSync(`${folder}/fd`)) ?? []) {
      await pace();
      const path = `${folder}/fd/${descriptor}`;
      const target = tryRead(() => readlinkSync(path)) ?? '';
      const stats = target.endsWith(' (deleted)') ? tryRead(() => statSync(path)) : undefined;
      if (!stats?.isFile() || stats.nlink > 0) continue;
      if (target.startsWith('/memfd:')) memfds.set(stats.ino, stats);
      else deleted.set(`${stats.dev} ${stats.ino}`, stats);
    }
  }
  return { memfds, deleted: [...deleted.values()] };
}

/** Returns '' for a process that has ended, and undefined if the system does not allow or provide the file. */
function readMappings(folder: string, name: string): Promise<string | undefined> {
  return readFile(`${folder}/${name}`, 'latin1').catch(() => {
    const status = tryRead(() => readFileSync(`${folder}/status`, 'latin1')) ?? '';
    return field(status, 'VmSize') === 0 ? '' : undefined;
  });
}

/**
 * Returns a process's memory, with each shared page divided among the processes that share it. Files on RAM disks and
 * the given memfds are left out, because they are counted whole. The kernel walks every page for this, so it is slow.
 */
export async function readProportionalBytes(
  { folder, anonymousBytes, sharedBytes }: ProcessUsage,
  memfds: Map<number, Stats>,
): Promise<number> {
  if (anonymousBytes + sharedBytes === 0) return 0;
  const totals = await readMappings(folder, 'smaps_rollup');
  if (totals === undefined) return anonymousBytes + sharedBytes;
  // Before Linux 5.3 there is only `Pss`, which includes the program's own code.
  if (!totals.includes('\nPss_Anon:'))
    return Math.min(bytesOf(totals, 'Pss', 'SwapPss'), anonymousBytes + sharedBytes);
  let bytes = bytesOf(totals, 'Pss_Anon', 'SwapPss');
  const mappings = sharedBytes > 0 ? await readMappings(folder, 'smaps') : undefined;
  for (const mapping of mappings?.split(/\n(?=[\da-f]+-)/) ?? []) {
    const inode = SHARED_MAPPING.exec(mapping)?.[1];
    if (inode !== undefined && !memfds.has(Number(inode))) bytes += bytesOf(mapping, 'Pss');
  }
  return bytes;
}
