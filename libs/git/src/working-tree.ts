import { lstat, readFile, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { LIMITS, systemCodeOf } from '#contracts';
import { type FileReader, type Unreadable, WORKFLOW_DIRECTORY, workflowIdsIn } from '#language';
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

  async read(path: string): Promise<Uint8Array | Unreadable> {
    let current = this.root;
    let stats;
    for (const name of path.split('/')) {
      current = join(current, name);
      stats = await lstat(current).catch(unlessAbsent);
      if (stats?.isSymbolicLink()) return 'link';
    }
    if (!stats?.isFile()) return 'missing';
    return stats.size > LIMITS.fileBytes ? 'too_large' : readFile(current);
  }

  async workflowIds(): Promise<string[]> {
    const entries = await readdir(join(this.root, WORKFLOW_DIRECTORY), { withFileTypes: true }).catch(
      unlessAbsent,
    );
    return workflowIdsIn((entries ?? []).filter((entry) => !entry.isDirectory()).map((entry) => entry.name));
  }
}
