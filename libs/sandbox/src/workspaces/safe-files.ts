import { type Stats, constants } from 'node:fs';
import { type FileHandle, lstat, mkdir, open, readdir } from 'node:fs/promises';
import { Failure, LIMITS, formatBytes, systemCodeOf } from '#contracts';

// File access for the host in a directory that scripts can write to. Symbolic links are never followed. Each path
// segment is resolved from an open handle of its parent, so a script cannot escape by replacing a directory with a link
// in the meantime. (That needs /proc/self/fd, which only Linux has. Only Linux has the sandbox, too.)

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

/** Opens a directory, and calls `use` with a path that keeps referring to it even if it is moved or replaced. */
async function withOpenDirectory<Result>(
  directory: string,
  use: (pinnedPath: string) => Promise<Result>,
): Promise<Result> {
  const handle = await open(directory, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  try {
    return await use(process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : directory);
  } finally {
    await handle.close();
  }
}

/** Descends from a directory one segment at a time, and calls `use` with a path to the last segment. */
function descend<Result>(
  from: string,
  [name, ...rest]: string[],
  options: { createParents: boolean },
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  if (name === undefined) return use(from);
  return withOpenDirectory(from, async (directory) => {
    const next = `${directory}/${name}`;
    if (options.createParents && rest.length > 0)
      await mkdir(next).catch((error: unknown) => {
        if (systemCodeOf(error) !== 'EEXIST') throw error;
      });
    return descend(next, rest, options, use);
  });
}

/** Splits a relative path into segments. Throws if it could leave the directory, or is nested too deeply. */
function splitPath(path: string): string[] {
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  if (path.startsWith('/') || parts.includes('..') || path.includes('\0') || parts.length > LIMITS.nesting) {
    throw Object.assign(new Error('the path leaves the workspace'), { code: 'EOUTSIDE' });
  }
  return parts;
}

function withFile<Result>(
  root: string,
  path: string,
  flags: number,
  use: (file: FileHandle, stats: Stats) => Promise<Result>,
): Promise<Result> {
  return descend(root, splitPath(path), { createParents: (flags & O_CREAT) !== 0 }, async (resolvedPath) => {
    // Opened without blocking, because the path may be a named pipe.
    const file = await open(resolvedPath, flags | O_NOFOLLOW | O_NONBLOCK);
    try {
      const stats = await file.stat();
      if (!stats.isFile()) throw Object.assign(new Error('not a file'), { code: 'EISDIR' });
      return await use(file, stats);
    } finally {
      await file.close();
    }
  });
}

export async function readWithin(root: string, path: string): Promise<Buffer> {
  return withFile(root, path, O_RDONLY, async (file, { size }) => {
    if (size > LIMITS.outputBytes)
      throw new Failure('limit_exceeded', `${path} is larger than ${formatBytes(LIMITS.outputBytes)}`);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(size), 0, size, 0);
    return buffer.subarray(0, bytesRead);
  });
}

export async function writeWithin(root: string, path: string, content: string): Promise<void> {
  return withFile(root, path, O_WRONLY | O_CREAT | O_TRUNC, (file) => file.writeFile(content));
}

export interface WalkEntry {
  /** The path relative to the root directory. */
  path: string;
  stats: Stats;
  /** Flushes the entry to disk. It may be called only while the entry is being visited. */
  sync(): Promise<void>;
}

export async function syncPath(path: string): Promise<void> {
  const handle = await open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  await handle.sync().finally(() => handle.close());
}

/** Ignores the errors that occur when a running script removes, replaces or locks an entry during the walk. */
function ignoreConcurrentChange(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'ENXIO'].includes(systemCodeOf(error) ?? '')) return undefined;
  throw error;
}

/**
 * Visits `start` and everything below it, depth first and sorted by name. If `visit` returns false for a directory, its
 * content is skipped.
 */
export async function walkWithin(
  root: string,
  start: string,
  visit: (entry: WalkEntry) => boolean | Promise<boolean>,
): Promise<void> {
  const walk = async (entryPath: string, parts: string[]): Promise<void> => {
    const stats = await lstat(entryPath);
    const shouldDescend = await visit({ path: parts.join('/'), stats, sync: () => syncPath(entryPath) });
    if (!shouldDescend || !stats.isDirectory() || parts.length >= LIMITS.nesting) return;
    await withOpenDirectory(entryPath, async (directory) => {
      for (const name of (await readdir(directory)).toSorted())
        await walk(`${directory}/${name}`, [...parts, name]).catch(ignoreConcurrentChange);
    });
  };
  const parts = splitPath(start);
  return descend(root, parts, { createParents: false }, (resolvedPath) => walk(resolvedPath, parts));
}

const PATH_ERROR_MESSAGES: Record<string, string | undefined> = {
  EOUTSIDE: 'is outside the workspace; give a relative path without ".."',
  ENOENT: 'does not exist',
  EISDIR: 'is not a file',
  ELOOP: 'is a symbolic link, which is not followed',
  ENOTDIR: 'leads through a file or a symbolic link, which is not followed',
};

/** Describes why a workspace path could not be used, without revealing the workspace's location on the host. */
export function describePathError(path: string, error: unknown): string {
  const code = systemCodeOf(error) ?? '';
  return error instanceof Failure
    ? error.message
    : `${path} ${PATH_ERROR_MESSAGES[code] ?? `cannot be used (${code})`}`;
}
