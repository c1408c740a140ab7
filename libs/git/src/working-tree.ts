import { existsSync, lstatSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { cp, lstat, readdir, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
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
import { nearestWithWorkflows } from './root.js';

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
    if (stats?.isDirectory() && lstatSync(join(current, '.git'), { throwIfNoEntry: false })?.isFile())
      return 'submodule';
  }
  if (!stats?.isFile()) return 'missing';
  return stats.size > maxBytes ? 'too_large' : readFileSync(current);
}

/** The top of the checkout that a directory is in, if it is in one. */
async function topOf(directory: string): Promise<string | undefined> {
  if (existsSync(join(directory, '.git'))) return realpathSync(directory);
  return (await git(['-C', directory, 'rev-parse', '--show-toplevel']).catch(() => '')) || undefined;
}

/**
 * Files on disk, by their paths from the root, read by the rules that hold for a commit. Only the command line
 * reads these; no run does.
 */
export class WorkingTree implements FileReader {
  /** Where the root is on disk. */
  readonly directory: string;

  constructor(
    readonly top: string,
    readonly root = '',
  ) {
    this.directory = join(top, root);
  }

  /**
   * The checkout that a directory is in, if it is in one. Unless a root is given, that is the nearest folder with
   * workflows at or above the directory, or else the top.
   */
  static async around(directory: string, root?: string): Promise<WorkingTree | undefined> {
    const top = await topOf(directory);
    if (top === undefined) return undefined;
    return new WorkingTree(
      top,
      root ?? relative(top, nearestWithWorkflows(realpathSync(directory), top) ?? top),
    );
  }

  /** The tree whose root is this very directory, which need not be in a checkout. */
  static at(directory: string): WorkingTree {
    for (let top = directory; top !== dirname(top); top = dirname(top))
      if (existsSync(join(top, '.git'))) return new WorkingTree(top, relative(top, directory));
    return new WorkingTree(directory);
  }

  static async init(directory: string, branch: string, root?: string): Promise<WorkingTree> {
    await git(['init', '--quiet', `--initial-branch=${branch}`, directory]);
    return new WorkingTree(directory, root);
  }

  read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable> {
    return Promise.resolve(readBelow(this.directory, path, maxBytes));
  }

  /** Leaves out what git ignores, as no commit would have it. */
  async list(path: string): Promise<ListedFile[]> {
    const names = await git([
      '-C',
      this.directory,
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
        `The globs in "files" are matched by git, and ${this.directory} is no repository; run "git init" there.`,
        { cause },
      );
    });
    const files: ListedFile[] = [];
    for (const name of new Set(names.split('\0').filter(Boolean))) {
      const stats = await lstat(join(this.directory, name)).catch(unlessAbsent);
      // Git lists a directory only if it is another repository.
      if (stats)
        files.push({
          path: name.replace(/\/$/, ''),
          executable: (stats.mode & 0o100) !== 0,
          isSubmodule: stats.isDirectory(),
        });
    }
    return files;
  }

  /** Makes a directory a working copy of the last commit, with the files as they are here on top of it. Gives the root. */
  async copyTo(directory: string): Promise<string> {
    const [gitDir, head] = (
      await git(['-C', this.directory, 'rev-parse', '--path-format=absolute', '--git-common-dir', 'HEAD'])
    ).split('\n');
    await copyCommit(gitDir ?? '', head ?? '', directory);
    for (const path of Object.values((await new WorkingTree(this.top).changedSince('HEAD')) ?? {}).flat()) {
      await rm(join(directory, path), { recursive: true, force: true });
      await cp(join(this.top, path), join(directory, path), {
        recursive: true,
        verbatimSymlinks: true,
      }).catch(unlessAbsent);
    }
    return this.root;
  }

  /** The address that the checkout was cloned from. */
  origin(): Promise<string | undefined> {
    return git(['-C', this.directory, 'config', '--get', 'remote.origin.url']).catch(() => undefined);
  }

  /** The paths below the root that are not as in a commit. Nothing if this checkout does not have that commit. */
  async changedSince(sha: string): Promise<{ edited: string[]; untracked: string[] } | undefined> {
    const list = async (...args: string[]): Promise<string[]> =>
      (await git(['-C', this.directory, ...args])).split('\0').filter(Boolean);
    const edited = await list('diff', '--name-only', '--no-renames', '--relative', '-z', sha, '--').catch(
      () => undefined,
    );
    return edited && { edited, untracked: await list('ls-files', '-z', '--others', '--exclude-standard') };
  }

  /** The files directly in `workflows/`. */
  async names(): Promise<string[]> {
    const entries = await readdir(join(this.directory, WORKFLOW_DIRECTORY), { withFileTypes: true }).catch(
      unlessAbsent,
    );
    return (entries ?? []).filter((entry) => !entry.isDirectory()).map((entry) => entry.name);
  }

  async workflowIds(): Promise<string[]> {
    return workflowIdsIn(await this.names());
  }
}
