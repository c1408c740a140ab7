import { type Stats, closeSync, constants, lstatSync, openSync, opendirSync } from 'node:fs';
import { pace, tryRead } from './pace.js';

const { O_DIRECTORY, O_NOFOLLOW, O_RDONLY } = constants;

/** An empty file uses an inode, of which a disk has only so many, so no file counts as less than this. */
const MIN_FILE_BYTES = 4096;
/** Each level of the walk holds two file descriptors. */
const MAX_DEPTH = 256;

/** The space that a file takes up. The holes in a sparse file take none. */
export function allocatedBytes({ blocks }: Stats): number {
  return Math.max(blocks * 512, MIN_FILE_BYTES);
}

/**
 * Returns the space that everything below a directory takes up, while scripts may be changing it. Like `walkWithin`, it
 * never follows a symbolic link. A file with several hard links counts once.
 */
export async function measureDirectory(root: string): Promise<number> {
  const linkedInodes = new Set<number>();
  let total = 0;
  const walk = async (path: Buffer, depth: number): Promise<void> => {
    const descriptor = tryRead(() => openSync(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
    if (descriptor === undefined) return;
    const pinnedPath = process.platform === 'linux' ? Buffer.from(`/proc/self/fd/${descriptor}`) : path;
    // Latin-1 keeps every byte of a name that is not UTF-8.
    const directory = tryRead(() => opendirSync(pinnedPath, { encoding: 'latin1' }));
    try {
      for (let entry; (entry = tryRead(() => directory?.readSync()));) {
        await pace();
        const entryPath = Buffer.concat([pinnedPath, Buffer.from(`/${entry.name}`, 'latin1')]);
        const stats = tryRead(() => lstatSync(entryPath));
        if (!stats || linkedInodes.has(stats.ino)) continue;
        if (stats.isFile() && stats.nlink > 1) linkedInodes.add(stats.ino);
        total += allocatedBytes(stats);
        if (stats.isDirectory() && depth < MAX_DEPTH) await walk(entryPath, depth + 1);
      }
    } finally {
      directory?.closeSync();
      closeSync(descriptor);
    }
  };
  await walk(Buffer.from(root), 0);
  return total;
}
