import { existsSync, lstatSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { cp, lstat, readdir, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { PinrunError, systemCodeOf } from '#contracts';
import {
  type FileReader,
  type ListedFile,
  type UnreadableReason,
  WORKFLOW_DIRECTORY,
  workflowIdsIn,
} from '#language';
import { copyCommit } from './copy-commit.js';
import { git } from './git-process.js';
import { findNearestWorkflowRoot } from './root.js';

function ignoreMissingFile(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(systemCodeOf(error) ?? '')) return undefined;
  throw error;
}

/** Reads a file as if from a commit: a path through a symbolic link or a submodule is not followed. */
function readFileUnder(root: string, path: string, maxBytes: number): Uint8Array | UnreadableReason {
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

/** Returns the top directory of the checkout that contains a directory, or undefined if there is none. */
async function findTopLevel(directory: string): Promise<string | undefined> {
  if (existsSync(join(directory, '.git'))) return realpathSync(directory);
  return (await git(['-C', directory, 'rev-parse', '--show-toplevel']).catch(() => '')) || undefined;
}

/**
 * Reads files on disk, by their paths from the root (see root.ts), under the same rules as `CommitFiles`. Only the
 * CLI uses it: a run always reads from a commit.
 */
export class WorkingTree implements FileReader {
  /** The root's path on disk. */
  readonly directory: string;

  constructor(
    /** The top directory of the checkout. */
    readonly topLevel: string,
    readonly root = '',
  ) {
    this.directory = join(topLevel, root);
  }

  /**
   * Finds the checkout that contains a directory, if there is one. The root defaults to the nearest folder with
   * workflows at or above the directory, or else to the checkout's top.
   */
  static async findContaining(directory: string, root?: string): Promise<WorkingTree | undefined> {
    const topLevel = await findTopLevel(directory);
    if (topLevel === undefined) return undefined;
    return new WorkingTree(
      topLevel,
      root ?? relative(topLevel, findNearestWorkflowRoot(realpathSync(directory), topLevel) ?? topLevel),
    );
  }

  /** Returns the working tree whose root is exactly this directory, which need not be in a checkout. */
  static rootedAt(directory: string): WorkingTree {
    for (let topLevel = directory; topLevel !== dirname(topLevel); topLevel = dirname(topLevel))
      if (existsSync(join(topLevel, '.git'))) return new WorkingTree(topLevel, relative(topLevel, directory));
    return new WorkingTree(directory);
  }

  static async init(directory: string, branch: string, root?: string): Promise<WorkingTree> {
    await git(['init', '--quiet', `--initial-branch=${branch}`, directory]);
    return new WorkingTree(directory, root);
  }

  read(path: string, maxBytes: number): Promise<Uint8Array | UnreadableReason> {
    return Promise.resolve(readFileUnder(this.directory, path, maxBytes));
  }

  /** Lists the files at or below a path. Files that git ignores are left out, because no commit would have them. */
  async list(path: string): Promise<ListedFile[]> {
    const listing = await git([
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
    for (const name of new Set(listing.split('\0').filter(Boolean))) {
      const stats = await lstat(join(this.directory, name)).catch(ignoreMissingFile);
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

  /** Checks HEAD out into a directory, and applies the uncommitted changes to it. Returns the root's path inside it. */
  async copyTo(directory: string): Promise<string> {
    const [gitDir, head] = (
      await git(['-C', this.directory, 'rev-parse', '--path-format=absolute', '--git-common-dir', 'HEAD'])
    ).split('\n');
    await copyCommit(gitDir ?? '', head ?? '', directory);
    const changes = await new WorkingTree(this.topLevel).changedSince('HEAD');
    for (const path of changes ? [...changes.edited, ...changes.untracked] : []) {
      await rm(join(directory, path), { recursive: true, force: true });
      await cp(join(this.topLevel, path), join(directory, path), {
        recursive: true,
        verbatimSymlinks: true,
      }).catch(ignoreMissingFile);
    }
    return this.root;
  }

  /** Returns the URL of the remote `origin`, if there is one. */
  originUrl(): Promise<string | undefined> {
    return git(['-C', this.directory, 'config', '--get', 'remote.origin.url']).catch(() => undefined);
  }

  /** Lists the paths under the root that differ from a commit. Returns undefined if the checkout lacks that commit. */
  async changedSince(sha: string): Promise<{ edited: string[]; untracked: string[] } | undefined> {
    const list = async (...args: string[]): Promise<string[]> =>
      (await git(['-C', this.directory, ...args])).split('\0').filter(Boolean);
    const edited = await list('diff', '--name-only', '--no-renames', '--relative', '-z', sha, '--').catch(
      () => undefined,
    );
    return edited && { edited, untracked: await list('ls-files', '-z', '--others', '--exclude-standard') };
  }

  /** Lists the names of the files directly in `workflows/`. */
  async workflowFileNames(): Promise<string[]> {
    const entries = await readdir(join(this.directory, WORKFLOW_DIRECTORY), { withFileTypes: true }).catch(
      ignoreMissingFile,
    );
    return (entries ?? []).filter((entry) => !entry.isDirectory()).map((entry) => entry.name);
  }

  async workflowIds(): Promise<string[]> {
    return workflowIdsIn(await this.workflowFileNames());
  }
}
