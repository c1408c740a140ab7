import { existsSync, lstatSync, readFileSync, statSync } from 'node:fs';
import { cp, lstat, readdir, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { PinrunError, systemCodeOf } from '#contracts';
import {
  type FileReader,
  type ListedFile,
  type Unreadable,
  WORKFLOW_DIRECTORY,
  workflowIdsIn,
} from '#language';
import { copyCommit } from './copy-commit.js';
import { git } from './git-process.js';

function unlessAbsent(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(systemCodeOf(error) ?? '')) return undefined;
  throw error;
}

function readBelow(root: string, path: string, maxBytes: number): Uint8Array | Unreadable {
  let current = root;
  let stats = statSync(root, { throwIfNoEntry: false });
  for (const name of path.split('/')) {
    current = join(current, name);
    stats =
      stats?.isDirectory() && Buffer.byteLength(name) < 256
        ? lstatSync(current, { throwIfNoEntry: false })
        : undefined;
    if (stats?.isSymbolicLink()) return 'link';
  }
  if (!stats?.isFile()) return 'missing';
  return stats.size > maxBytes ? 'too_large' : readFileSync(current);
}

/** Files on disk, read by the rules that hold for a commit. Only the command line reads these; no run does. */
export class WorkingTree implements FileReader {
  constructor(readonly root: string) {}

  /** The top of the checkout that a directory is in, if it is in one. */
  static async around(directory: string): Promise<WorkingTree | undefined> {
    if (existsSync(join(directory, '.git'))) return new WorkingTree(resolve(directory));
    const root = await git(['-C', directory, 'rev-parse', '--show-toplevel']).catch(() => undefined);
    return root ? new WorkingTree(root) : undefined;
  }

  static async init(directory: string, branch: string): Promise<WorkingTree> {
    await git(['init', '--quiet', `--initial-branch=${branch}`, directory]);
    return new WorkingTree(directory);
  }

  read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable> {
    return Promise.resolve(readBelow(this.root, path, maxBytes));
  }

  /** Leaves out what git ignores, as no commit would have it. */
  async list(path: string): Promise<ListedFile[]> {
    const names = await git([
      '-C',
      this.root,
      '--literal-pathspecs',
      'ls-files',
      '-z',
      '--cached',
      '--others',
      '--exclude-standard',
      '--',
      path || '.',
    ]).catch((cause: unknown) => {
      throw new PinrunError(
        'SETUP_INVALID',
        `The globs in "files" are matched by git, and ${this.root} is no repository; run "git init" there.`,
        { cause },
      );
    });
    const files: ListedFile[] = [];
    for (const name of new Set(names.split('\0').filter(Boolean))) {
      const stats = await lstat(join(this.root, name)).catch(unlessAbsent);
      if (stats && !stats.isDirectory()) files.push({ path: name, executable: (stats.mode & 0o100) !== 0 });
    }
    return files;
  }

  /** Makes a directory a working copy of the last commit, with the files as they are here on top of it. */
  async copyTo(directory: string): Promise<void> {
    const [gitDir, head] = (
      await git(['-C', this.root, 'rev-parse', '--path-format=absolute', '--git-common-dir', 'HEAD'])
    ).split('\n');
    await copyCommit(gitDir ?? '', head ?? '', directory);
    for (const path of (await this.changedSince('HEAD')) ?? []) {
      await rm(join(directory, path), { recursive: true, force: true });
      await cp(join(this.root, path), join(directory, path), {
        recursive: true,
        verbatimSymlinks: true,
      }).catch(unlessAbsent);
    }
  }

  /** The address that the checkout was cloned from. */
  origin(): Promise<string | undefined> {
    return git(['-C', this.root, 'config', '--get', 'remote.origin.url']).catch(() => undefined);
  }

  /** The paths that are not as in a commit. Nothing if this checkout does not have that commit. */
  async changedSince(sha: string): Promise<Set<string> | undefined> {
    const edited = await git(['-C', this.root, 'diff', '--name-only', '--no-renames', '-z', sha, '--']).catch(
      () => undefined,
    );
    if (edited === undefined) return undefined;
    return new Set(
      `${edited}\0${await git(['-C', this.root, 'ls-files', '-z', '--others', '--exclude-standard'])}`
        .split('\0')
        .filter(Boolean),
    );
  }

  async workflowIds(): Promise<string[]> {
    const entries = await readdir(join(this.root, WORKFLOW_DIRECTORY), { withFileTypes: true }).catch(
      unlessAbsent,
    );
    return workflowIdsIn((entries ?? []).filter((entry) => !entry.isDirectory()).map((entry) => entry.name));
  }
}
