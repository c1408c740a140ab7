import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Failure, messageOf } from '#contracts';
import type { WorkspaceState } from '#engine';
import { syncAt } from './safe-files.js';
import { Workspace } from './workspace.js';

const TREE = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(\.old)?$/;

/** Makes a directory a git working copy of a commit. Gives the folder in it that holds `workflows/`. */
export type Checkout = (sha: string, directory: string) => Promise<string>;

export async function removeTree(directory: string): Promise<void> {
  const remove = (): Promise<void> => rm(directory, { recursive: true, force: true, maxRetries: 3 });
  // Some tools leave directories that their owner may not write to.
  await remove().catch(() =>
    promisify(execFile)('/bin/chmod', ['-R', 'u+rwX', directory], { env: {} }).then(remove),
  );
}

function lost(what: string): Failure {
  return new Failure(
    'workspace_lost',
    `${what}; rerun the run, or resume it from the first block that writes files`,
  );
}

/** All workspaces: a directory for each run tree, with one inside it for each run that has its own. */
export class Workspaces {
  private readonly known = new WeakMap<
    WorkspaceState,
    { workspace: Workspace; making: Promise<void> | undefined }
  >();

  constructor(
    private readonly root: string,
    private readonly checkout: Checkout,
  ) {}

  /** Makes it on first need. */
  async open(run: { workspace: WorkspaceState; commitSha: string }): Promise<Workspace> {
    const state = run.workspace;
    const entry = this.known.get(state) ?? {
      workspace: new Workspace(join(this.root, state.key)),
      making: undefined,
    };
    this.known.set(state, entry);
    const { workspace } = entry;
    if (!existsSync(workspace.files))
      entry.making ??= this.make(state, run.commitSha, workspace).finally(() => (entry.making = undefined));
    await entry.making;
    return workspace;
  }

  /** The roots of the trees that have any. The directory may hold other things too, which are not ours. */
  async trees(): Promise<string[]> {
    return existsSync(this.root) ? (await readdir(this.root)).filter((name) => TREE.test(name)) : [];
  }

  async remove(rootId: string): Promise<void> {
    const directory = join(this.root, rootId);
    if (!existsSync(directory)) return;
    // Renamed first, so that a resume finds all of it or none.
    const leaving = rootId.endsWith('.old') ? directory : `${directory}.old`;
    await rename(directory, leaving);
    await removeTree(leaving);
  }

  /** It appears whole or not at all. */
  private async make(
    { written, inherited, seed }: WorkspaceState,
    sha: string,
    { directory }: Workspace,
  ): Promise<void> {
    if (written) throw lost('the files that earlier blocks wrote are gone');
    const unfinished = new Workspace(`${directory}.new`);
    await removeTree(unfinished.directory);
    await mkdir(this.root, { recursive: true, mode: 0o700 });
    await mkdir(unfinished.files, { recursive: true });
    if (inherited !== undefined) {
      const source = new Workspace(join(this.root, inherited));
      if (!existsSync(source.files)) throw lost('the files that the reused blocks wrote are gone');
      // Node's own copy cannot take a name that is not UTF-8.
      await promisify(execFile)('/bin/cp', ['-a', `${source.directory}/.`, unfinished.directory], {
        env: {},
      });
    } else if (seed.checkout) {
      const root = await this.checkout(sha, unfinished.files).catch((error: unknown) => {
        throw new Failure('workspace_lost', `commit ${sha} cannot be checked out: ${messageOf(error)}`);
      });
      unfinished.recordRoot(root);
    } else {
      for (const { path, content, executable } of seed.files) {
        await mkdir(dirname(join(unfinished.files, path)), { recursive: true });
        await writeFile(join(unfinished.files, path), content, { mode: executable ? 0o755 : 0o644 });
      }
    }
    await removeTree(directory);
    await rename(unfinished.directory, directory);
    // Its content is synced by the first node that works in it.
    await Promise.all([directory, dirname(directory), dirname(dirname(directory))].map(syncAt));
  }
}
