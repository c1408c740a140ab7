import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DATA_DIRECTORIES, PinrunError } from '#contracts';
import { Repository, WorkingTree } from '#git';
import { type RootOption, namedRoot } from './root.js';

const NOTE = 'server.json';

export interface PlaceOptions extends RootOption {
  repo?: string | undefined;
  data?: string | undefined;
  config?: string | undefined;
  envFile?: string | undefined;
}

export interface Address {
  url: string;
  token?: string | undefined;
  /** The folder that it serves. It is known only of a server that owns the data directory. */
  root?: string | undefined;
}

/** Leaves a note in the data directory. Gives the function that takes it away. */
export function announce(directory: string, address: Address): () => void {
  const path = join(directory, NOTE);
  try {
    writeFileSync(path, JSON.stringify({ ...address, pid: process.pid }), { mode: 0o600 });
  } catch {
    // On a full disk the server must still start. Commands then need PINRUN_URL.
  }
  return () => rmSync(path, { force: true });
}

function announcedIn(directory: string): Address | undefined {
  try {
    const { pid, ...address }: Address & { pid: number } = JSON.parse(
      readFileSync(join(directory, NOTE), 'utf8'),
    );
    // Throws if the note was left by a server that was killed.
    process.kill(pid, 0);
    return address;
  } catch {
    return undefined;
  }
}

/** Where the data for these options may be, the likeliest first. */
export async function dataDirectories({ repo, data }: PlaceOptions): Promise<string[]> {
  if (data !== undefined) return [data];
  const gitDir = await Repository.locate(repo ?? '.');
  const nearby =
    repo !== undefined && existsSync(repo) ? [] : [DATA_DIRECTORIES.remote, DATA_DIRECTORIES.demo];
  return [...(gitDir ? [join(gitDir, DATA_DIRECTORIES.inGitDirectory)] : []), ...nearby];
}

/** The roots of one repository share a data directory by default, but a server serves only one of them. */
async function requireSameRoot({ url, root: served }: Address, options: PlaceOptions): Promise<void> {
  const nearest = async (): Promise<string | undefined> =>
    (options.data === undefined && (await WorkingTree.around(options.repo ?? '.'))?.root) || undefined;
  const wanted = namedRoot(options) ?? (await nearest());
  if (served === undefined || wanted === undefined || wanted === served) return;
  throw new PinrunError(
    'SETUP_INVALID',
    `The server at ${url} serves the root "${served || '.'}" of this repository, not "${wanted || '.'}"; give each root its own --data.`,
  );
}

/** The server for these options: the one named, the one that owns the data, or the one that this is a clone of. */
export async function findServer(options: PlaceOptions): Promise<Address | undefined> {
  const { repo, data } = options;
  const url = process.env['PINRUN_URL'];
  if (url) return { url: url.replace(/\/+$/, '') };
  const announced = (await dataDirectories({ repo, data })).map(announcedIn).find(Boolean);
  if (announced) await requireSameRoot(announced, options);
  if (announced || data !== undefined) return announced;
  const origin = await new WorkingTree(repo ?? '.').origin();
  const [, scheme, authority] = /^(https?:\/\/)(?:[^/]*@)?([^/]+)\/git\/?$/.exec(origin ?? '') ?? [];
  return authority === undefined ? undefined : { url: `${scheme}${authority}` };
}
