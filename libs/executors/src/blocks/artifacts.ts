import { type BlockResult, Failure, type Json, LIMITS, formatBytes } from '#contracts';
import { Glob, type TaskOf } from '#language';
import { type Workspace, describeFault } from '#sandbox';
import type { Store } from '#store';
import type { Attempt, Executor } from '../executor.js';
import type { ProgramParts } from '../programs/run-logged.js';

interface KeptFile {
  path: string;
  content: Buffer;
}

export type ArtifactShelf = Pick<Store['artifacts'], 'list' | 'read' | 'keep'>;

function leadsTo(directory: string, { base }: Glob): boolean {
  return (
    directory === '' ||
    base === '' ||
    `${base}/`.startsWith(`${directory}/`) ||
    directory.startsWith(`${base}/`)
  );
}

/** Keeps the plain files that a run's `artifacts` match. */
export class ArtifactsExecutor implements Executor<'artifacts'> {
  constructor(
    private readonly parts: ProgramParts,
    private readonly shelf: ArtifactShelf,
  ) {}

  inputToModerate(): Json {
    return null;
  }

  async run(task: TaskOf<'artifacts'>, { run }: Attempt): Promise<BlockResult> {
    const globs = task.globs.map((glob) => new Glob(glob));
    const files = await this.parts.workspaces.open(run).then(
      (workspace) => this.collect(workspace, globs),
      // A resume that reused all its files has those that the old run kept, even if the old workspace is gone.
      (error: unknown) =>
        run.resumedFrom === null || run.workspace.reworked
          ? Promise.reject(error)
          : this.keptBy(run.resumedFrom, globs),
    );
    await this.shelf.keep(run.id, files);
    return { output: files.map(({ path }) => path) };
  }

  private async collect(workspace: Workspace, globs: Glob[]): Promise<KeptFile[]> {
    const files: KeptFile[] = [];
    let room = LIMITS.artifactsBytes;
    await workspace.walk('', async ({ path, stats }) => {
      if (stats.isDirectory()) return path !== '.git' && globs.some((glob) => leadsTo(path, glob));
      if (!stats.isFile() || !globs.some((glob) => glob.matches(path))) return false;
      const content = await workspace.read(path).catch((error: unknown) => {
        throw error instanceof Failure ? error : new Failure('workspace_lost', describeFault(path, error));
      });
      room -= content.length;
      if (room < 0 || files.length >= LIMITS.artifacts)
        throw new Failure(
          'limit_exceeded',
          `a run may keep at most ${LIMITS.artifacts} artifacts of ${formatBytes(LIMITS.artifactsBytes)} in all`,
        );
      const { mask } = this.parts.secrets;
      files.push({ path: mask.text(path), content: mask.bytes(content) });
      return false;
    });
    return files;
  }

  private async keptBy(runId: string, globs: Glob[]): Promise<KeptFile[]> {
    const files: KeptFile[] = [];
    for (const { path } of (await this.shelf.list(runId, { limit: LIMITS.artifacts })).items) {
      const content = globs.some((glob) => glob.matches(path)) && (await this.shelf.read(runId, path));
      if (content) files.push({ path, content });
    }
    return files;
  }
}
