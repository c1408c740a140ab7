import { type Stats, constants } from 'node:fs';
import { type FileHandle, lstat, mkdir, open, readdir } from 'node:fs/promises';
import { Failure, LIMITS, formatBytes, systemCodeOf } from '#contracts';

// The host's only way into a directory that scripts write to. No link is followed, and each step is taken from an
// open directory, so a script that swaps one for a link meanwhile gains nothing. (Only Linux has that means, and
// only Linux has the sandbox.)

const { O_CREAT, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_TRUNC, O_WRONLY } = constants;

async function inside<Result>(directory: string, use: (pinned: string) => Promise<Result>): Promise<Result> {
  const handle = await open(directory, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  try {
    return await use(process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : directory);
  } finally {
    await handle.close();
  }
}

function reach<Result>(
  from: string,
  [name, ...rest]: string[],
  create: boolean,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  if (name === undefined) return use(from);
  return inside(from, async (directory) => {
    const next = `${directory}/${name}`;
    if (create && rest.length > 0)
      await mkdir(next).catch((error: unknown) => systemCodeOf(error) === 'EEXIST' || Promise.reject(error));
    return reach(next, rest, create, use);
  });
}

function partsOf(path: string): string[] {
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
  return reach(root, partsOf(path), (flags & O_CREAT) !== 0, async (found) => {
    // Without blocking, as it may be a named pipe.
    const file = await open(found, flags | O_NOFOLLOW | O_NONBLOCK);
    try {
      const stats = await file.stat();
      if (!stats.isFile()) throw Object.assign(new Error('not a file'), { code: 'EISDIR' });
      return await use(file, stats);
    } finally {
      await file.close();
    }
  });
}

export async function readConfined(root: string, path: string): Promise<Buffer> {
  return withFile(root, path, O_RDONLY, async (file, { size }) => {
    if (size > LIMITS.outputBytes)
      throw new Failure('limit_exceeded', `${path} is larger than ${formatBytes(LIMITS.outputBytes)}`);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(size), 0, size, 0);
    return buffer.subarray(0, bytesRead);
  });
}

export async function writeConfined(root: string, path: string, content: string): Promise<void> {
  return withFile(root, path, O_WRONLY | O_CREAT | O_TRUNC, (file) => file.writeFile(content));
}

export interface Entry {
  /** From the root. */
  path: string;
  stats: Stats;
  /** Makes the entry outlive a power cut. Only while it is being visited. */
  sync(): Promise<void>;
}

export async function syncAt(path: string): Promise<void> {
  const handle = await open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  await handle.sync().finally(() => handle.close());
}

/** A script that runs beside the walk may remove, replace or lock what was just seen. */
function unlessChanged(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR', 'ELOOP', 'EACCES', 'ENXIO'].includes(systemCodeOf(error) ?? '')) return undefined;
  throw error;
}

/** Visits a path and all below it, in order. `visit` gives false to leave a directory's content out. */
export async function walkConfined(
  root: string,
  start: string,
  visit: (entry: Entry) => boolean | Promise<boolean>,
): Promise<void> {
  const walk = async (at: string, parts: string[]): Promise<void> => {
    const stats = await lstat(at);
    const goesOn = await visit({ path: parts.join('/'), stats, sync: () => syncAt(at) });
    if (!goesOn || !stats.isDirectory() || parts.length >= LIMITS.nesting) return;
    await inside(at, async (directory) => {
      for (const name of (await readdir(directory)).toSorted())
        await walk(`${directory}/${name}`, [...parts, name]).catch(unlessChanged);
    });
  };
  const parts = partsOf(start);
  return reach(root, parts, false, (found) => walk(found, parts));
}

const REASONS: Record<string, string | undefined> = {
  EOUTSIDE: 'is outside the workspace; give a relative path without ".."',
  ENOENT: 'does not exist',
  EISDIR: 'is not a file',
  ELOOP: 'is a symbolic link, which is not followed',
  ENOTDIR: 'leads through a file or a symbolic link, which is not followed',
};

/** Says what is wrong with a path, without showing where the workspace lies. */
export function describeFault(path: string, error: unknown): string {
  const code = systemCodeOf(error) ?? '';
  return error instanceof Failure ? error.message : `${path} ${REASONS[code] ?? `cannot be used (${code})`}`;
}
