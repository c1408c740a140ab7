import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Failure, messageOf } from '#contracts';
import type { WorkspaceState } from '#engine';
import { repeatIfInterrupted, wasInterrupted } from './interrupts.js';
import { syncPath } from './safe-files.js';
import { Workspace } from './workspace.js';

/** The name of a run tree's directory: the root run's id, followed by `.old` while it is being removed. */
const TREE_DIRECTORY_NAME = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(\.old)?$/;

/** Checks out a commit into a directory, as a git working copy. Returns the folder in it that holds `workflows/`. */
export type Checkout = (sha: string, directory: string) => Promise<string>;

/** Removes a directory with all its content, including read-only subdirectories. It need not exist. */
export async function removeDirectory(directory: string): Promise<void> {
  const remove = (): Promise<void> => rm(directory, { recursive: true, force: true, maxRetries: 3 });
  // Some tools leave directories that their owner may not write to.
  await remove().catch(() =>
    promisify(execFile)('/bin/chmod', ['-R', 'u+rwX', directory], { env: {} }).then(remove),
  );
}

function workspaceLostFailure(reason: string): Failure {
  return new Failure(
    'workspace_lost',
    `${reason}; rerun the run, or resume it from the first block that writes files`,
  );
}

/**
 * Creates workspaces for the executors, and removes them for the orchestrator. Each run tree has a directory, which
 * contains one directory for each run that has its own workspace.
 */
export class WorkspaceManager {
  private readonly entries = new WeakMap<
    WorkspaceState,
    { workspace: Workspace; creating: Promise<void> | undefined }
  >();

  constructor(
    private readonly root: string,
    private readonly checkout: Checkout,
  ) {}

  /** Returns a run's workspace, and creates it on first use. */
  async open(run: { workspace: WorkspaceState; commitSha: string }): Promise<Workspace> {
    const state = run.workspace;
    const entry = this.entries.get(state) ?? {
      workspace: new Workspace(join(this.root, state.key)),
      creating: undefined,
    };
    this.entries.set(state, entry);
    const { workspace } = entry;
    if (!existsSync(workspace.files))
      entry.creating ??= repeatIfInterrupted(() => this.create(state, run.commitSha, workspace)).finally(
        () => (entry.creating = undefined),
      );
    await entry.creating;
    return workspace;
  }

  /**
   * Returns the root run ids of the trees that have workspaces, with `.old` appended where a removal was interrupted.
   * Other entries in the directory are not Pinrun's, and are ignored.
   */
  async listRootIds(): Promise<string[]> {
    return existsSync(this.root)
      ? (await readdir(this.root)).filter((name) => TREE_DIRECTORY_NAME.test(name))
      : [];
  }

  /** Removes all workspaces of a run tree. */
  async remove(rootId: string): Promise<void> {
    const directory = join(this.root, rootId);
    if (!existsSync(directory)) return;
    // The directory is renamed first, so that a resumed run finds either all of it or nothing.
    const trash = rootId.endsWith('.old') ? directory : `${directory}.old`;
    await rename(directory, trash);
    await removeDirectory(trash);
  }

  /**
   * Creates a workspace as a copy of an inherited one, a checkout, or from the plan's seed files. It is built under a
   * temporary name and then renamed, so it appears atomically.
   */
  private async create(
    { written, inherited, seed }: WorkspaceState,
    sha: string,
    { directory }: Workspace,
  ): Promise<void> {
    if (written) throw workspaceLostFailure('the files that earlier blocks wrote are gone');
    const staging = new Workspace(`${directory}.new`);
    await removeDirectory(staging.directory);
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    await mkdir(staging.files, { recursive: true });
    if (inherited !== undefined) {
      const source = new Workspace(join(this.root, inherited));
      if (!existsSync(source.files))
        throw workspaceLostFailure('the files that the reused blocks wrote are gone');
      // Node's `fs.cp` cannot handle file names that are not UTF-8.
      await promisify(execFile)('/bin/cp', ['-a', `${source.directory}/.`, staging.directory], {
        env: {},
      });
    } else if (seed.checkout) {
      const root = await this.checkout(sha, staging.files).catch((error: unknown) => {
        if (wasInterrupted(error)) throw error;
        throw new Failure('workspace_lost', `commit ${sha} cannot be checked out: ${messageOf(error)}`);
      });
      staging.recordRoot(root);
    } else {
      for (const { path, content, executable } of seed.files) {
        await mkdir(dirname(join(staging.files, path)), { recursive: true });
        await writeFile(join(staging.files, path), content, { mode: executable ? 0o755 : 0o644 });
      }
    }
    await removeDirectory(directory);
    await rename(staging.directory, directory);
    // Only the directories are synced here. The first node that works in the workspace syncs its content.
    await Promise.all([directory, dirname(directory), dirname(dirname(directory))].map(syncPath));
  }
}
