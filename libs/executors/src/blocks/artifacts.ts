import { type BlockResult, Failure, type Json, LIMITS, formatBytes } from '#contracts';
import { Glob, type TaskOf } from '#language';
import { type Workspace, describePathError } from '#sandbox';
import type { Store } from '#store';
import type { Attempt, Executor } from '../executor.js';
import type { ProgramDependencies } from '../programs/run-with-logging.js';

interface ArtifactFile {
  path: string;
  content: Buffer;
}

/** The part of the store that holds artifacts. A dry run passes an implementation that saves nothing. */
export type ArtifactStorage = Pick<Store['artifacts'], 'list' | 'read' | 'save'>;

/** Whether a directory is the glob's base directory, or lies above or below it. */
function mayContainMatches(directory: string, { base }: Glob): boolean {
  return (
    directory === '' ||
    base === '' ||
    `${base}/`.startsWith(`${directory}/`) ||
    directory.startsWith(`${base}/`)
  );
}

/**
 * Executes the finalizer that the compiler adds to a workflow with an `artifacts` key. It copies the workspace's
 * regular files that match those globs to the store, with secrets masked.
 */
export class ArtifactsExecutor implements Executor<'artifacts'> {
  constructor(
    private readonly dependencies: ProgramDependencies,
    private readonly storage: ArtifactStorage,
  ) {}

  inputToModerate(): Json {
    return null;
  }

  async run(task: TaskOf<'artifacts'>, attempt: Attempt): Promise<BlockResult> {
    const { run } = attempt;
    const globs = task.globs.map((glob) => new Glob(glob));
    const files = await this.dependencies.workspaces.open(run).then(
      (workspace) => this.readFromWorkspace(workspace, globs),
      (error: unknown) => {
        // If a resumed run reused every node that can write files, its artifacts are the same as the old run's. So
        // they can be copied from the store, even though the old workspace is gone.
        if (run.resumedFrom === null || run.workspace.writerExecuted) return Promise.reject(error);
        return this.readFromStorage(run.resumedFrom, globs);
      },
    );
    await this.storage.save(run.id, files);
    const bytes = files.reduce((sum, { content }) => sum + content.length, 0);
    attempt.observe({ type: 'artifacts.stored', payload: { bytes } });
    return { output: files.map(({ path }) => path) };
  }

  private async readFromWorkspace(workspace: Workspace, globs: Glob[]): Promise<ArtifactFile[]> {
    const files: ArtifactFile[] = [];
    let remainingBytes = LIMITS.artifactsBytes;
    // The callback returns whether to descend into the entry.
    await workspace.walk('', async ({ path, stats }) => {
      if (stats.isDirectory()) return path !== '.git' && globs.some((glob) => mayContainMatches(path, glob));
      if (!stats.isFile() || !globs.some((glob) => glob.matches(path))) return false;
      const content = await workspace.read(path).catch((error: unknown) => {
        throw error instanceof Failure
          ? error
          : new Failure('workspace_lost', describePathError(path, error));
      });
      remainingBytes -= content.length;
      if (remainingBytes < 0 || files.length >= LIMITS.artifacts)
        throw new Failure(
          'limit_exceeded',
          `a run may keep at most ${LIMITS.artifacts} artifacts of ${formatBytes(LIMITS.artifactsBytes)} in all`,
        );
      const { mask } = this.dependencies.secrets;
      files.push({ path: mask.text(path), content: mask.bytes(content) });
      return false;
    });
    return files;
  }

  private async readFromStorage(runId: string, globs: Glob[]): Promise<ArtifactFile[]> {
    const files: ArtifactFile[] = [];
    const { items } = await this.storage.list(runId, { limit: LIMITS.artifacts });
    for (const { path } of items) {
      if (!globs.some((glob) => glob.matches(path))) continue;
      const content = await this.storage.read(runId, path);
      if (content) files.push({ path, content });
    }
    return files;
  }
}
