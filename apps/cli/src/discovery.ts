import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DATA_DIRECTORIES, PinrunError } from '#contracts';
import { Repository, WorkingTree } from '#git';
import { type RootOption, explicitRoot } from './root.js';

/** A running server writes its address to this file in the data directory, where other commands find it. */
const SERVER_FILE = 'server.json';

/** The flags that say where the repository, the data and the settings are. */
export interface LocationOptions extends RootOption {
  repo?: string | undefined;
  data?: string | undefined;
  config?: string | undefined;
  envFile?: string | undefined;
}

export interface ServerAddress {
  url: string;
  token?: string | undefined;
  /** The folder of the repository that the server serves. Known only if the address was read from `SERVER_FILE`. */
  root?: string | undefined;
}

/** Writes `SERVER_FILE`, and returns a function that removes it. */
export function writeServerFile(directory: string, address: ServerAddress): () => void {
  const path = join(directory, SERVER_FILE);
  try {
    writeFileSync(path, JSON.stringify({ ...address, pid: process.pid }), { mode: 0o600 });
  } catch {
    // On a full disk the server must still start. Commands then need PINRUN_URL.
  }
  return () => rmSync(path, { force: true });
}

function readServerFile(directory: string): ServerAddress | undefined {
  try {
    const { pid, ...address }: ServerAddress & { pid: number } = JSON.parse(
      readFileSync(join(directory, SERVER_FILE), 'utf8'),
    );
    // Throws if the file was left by a server that was killed.
    process.kill(pid, 0);
    return address;
  } catch {
    return undefined;
  }
}

/** Returns the directories that may hold the data for these options, the most likely first. */
export async function candidateDataDirectories({ repo, data }: LocationOptions): Promise<string[]> {
  if (data !== undefined) return [data];
  const gitDir = await Repository.findGitDir(repo ?? '.');
  const nearby =
    repo !== undefined && existsSync(repo) ? [] : [DATA_DIRECTORIES.remote, DATA_DIRECTORIES.demo];
  return [...(gitDir ? [join(gitDir, DATA_DIRECTORIES.inGitDirectory)] : []), ...nearby];
}

/** The roots of one repository share a data directory by default, but a server serves only one of them. */
async function requireSameRoot(
  { url, root: served }: ServerAddress,
  options: LocationOptions,
): Promise<void> {
  const findNearestRoot = async (): Promise<string | undefined> => {
    if (options.data !== undefined) return undefined;
    return (await WorkingTree.findContaining(options.repo ?? '.'))?.root || undefined;
  };
  const wanted = explicitRoot(options) ?? (await findNearestRoot());
  if (served === undefined || wanted === undefined || wanted === served) return;
  throw new PinrunError(
    'SETUP_INVALID',
    `The server at ${url} serves the root "${served || '.'}" of this repository, not "${wanted || '.'}"; give each root its own --data.`,
  );
}

/**
 * Finds the server to call: the one in `PINRUN_URL`, else the one that owns the data directory, else the one that
 * this repository was cloned from.
 */
export async function findServer(options: LocationOptions): Promise<ServerAddress | undefined> {
  const { repo, data } = options;
  const url = process.env['PINRUN_URL'];
  if (url) return { url: url.replace(/\/+$/, '') };
  const running = (await candidateDataDirectories({ repo, data })).map(readServerFile).find(Boolean);
  if (running) await requireSameRoot(running, options);
  if (running || data !== undefined) return running;
  const origin = await new WorkingTree(repo ?? '.').originUrl();
  const [, scheme, authority] = /^(https?:\/\/)(?:[^/]*@)?([^/]+)\/git\/?$/.exec(origin ?? '') ?? [];
  return authority === undefined ? undefined : { url: `${scheme}${authority}` };
}
