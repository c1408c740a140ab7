import { lstat, readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { PinrunError, systemCodeOf } from '#contracts';
import {
  type FileReader,
  type ListedFile,
  type Unreadable,
  WORKFLOW_DIRECTORY,
  workflowIdsIn,
} from '#language';
import { git } from './git-process.js';

function unlessAbsent(error: unknown): undefined {
  if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(systemCodeOf(error) ?? '')) return undefined;
  throw error;
}

/** Files on disk, read by the rules that hold for a commit. Only the command line reads these; no run does. */
export class WorkingTree implements FileReader {
  constructor(readonly root: string) {}

  /** The top of the checkout that a directory is in, if it is in one. */
  static async around(directory: string): Promise<WorkingTree | undefined> {
    const root = await git(['-C', directory, 'rev-parse', '--show-toplevel']).catch(() => undefined);
    return root ? new WorkingTree(root) : undefined;
  }

  static async init(directory: string, branch: string): Promise<WorkingTree> {
    await git(['init', '--quiet', `--initial-branch=${branch}`, directory]);
    return new WorkingTree(directory);
  }

  async read(path: string, maxBytes: number): Promise<Uint8Array | Unreadable> {
    let current = this.root;
    let stats;
    for (const name of path.split('/')) {
      current = join(current, name);
      stats = await lstat(current).catch(unlessAbsent);
      if (stats?.isSymbolicLink()) return 'link';
    }
    if (!stats?.isFile()) return 'missing';
    return stats.size > maxBytes ? 'too_large' : readFile(current);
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

  async workflowIds(): Promise<string[]> {
    const entries = await readdir(join(this.root, WORKFLOW_DIRECTORY), { withFileTypes: true }).catch(
      unlessAbsent,
    );
    return workflowIdsIn((entries ?? []).filter((entry) => !entry.isDirectory()).map((entry) => entry.name));
  }
}
