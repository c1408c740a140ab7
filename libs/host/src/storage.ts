import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { DATA_DIRECTORIES } from '#contracts';
import { Remote, Repository, isRemoteAddress } from '#git';
import { Store } from '#store';
import type { ConfigLocation } from './settings/config-file.js';
import type { Settings } from './settings/environment.js';

export interface StoragePaths {
  /** A path, or the address of a remote. */
  repo: string;
  data?: string | undefined;
  config?: string | undefined;
  envFile?: string | undefined;
}

/** `gitDir` is that of a local repository. A remote has none. */
export function dataDirectoryOf({ data }: StoragePaths, gitDir: string | undefined): string {
  return resolve(
    data ?? (gitDir === undefined ? DATA_DIRECTORIES.remote : join(gitDir, DATA_DIRECTORIES.inGitDirectory)),
  );
}

export function configLocationOf({ config }: StoragePaths, data: string): ConfigLocation {
  return { path: config ?? join(data, 'config.yaml'), mustExist: config !== undefined };
}

/** Makes a directory that git leaves alone, if it is not there. */
export function makeUntracked(directory: string): void {
  if (mkdirSync(directory, { recursive: true, mode: 0o700 }))
    writeFileSync(join(directory, '.gitignore'), '*\n');
}

export interface Storage {
  repository: Repository;
  remote: Remote | undefined;
  store: Store;
  dataDirectory: string;
}

export async function openStorage(settings: Settings, paths: StoragePaths): Promise<Storage> {
  if (!isRemoteAddress(paths.repo)) {
    const repository = await Repository.open(paths.repo, settings.branch, settings.root);
    const data = dataDirectoryOf(paths, repository.gitDir);
    return {
      repository,
      remote: undefined,
      dataDirectory: data,
      store: await Store.open(data, settings.databaseUrl),
    };
  }
  const data = dataDirectoryOf(paths, undefined);
  makeUntracked(data);
  const store = await Store.open(data, settings.databaseUrl);
  const remote = new Remote(paths.repo, join(data, 'remote.git'), settings.branch, settings.environment);
  await remote.prepare(settings.root);
  return {
    repository: await Repository.open(remote.mirror, settings.branch, settings.root),
    remote,
    dataDirectory: data,
    store,
  };
}
