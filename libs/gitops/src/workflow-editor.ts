import { type Committed, type DeleteBody, LIMITS, PinrunError, type SaveBody } from '#contracts';
import type { CommitFiles, NewFile, Repository } from '#git';
import { allPlans, pathFault, testPaths, workflowPaths } from '#language';
import type { Catalog } from './catalog.js';
import { filesOf } from './drafts.js';
import type { MainBranch } from './main-branch.js';

async function fileAt(commit: CommitFiles, path: string): Promise<NewFile> {
  const content = await commit.read(path, LIMITS.workspaceFilesBytes);
  return {
    path,
    content: typeof content === 'string' ? undefined : content,
    executable: (await commit.entry(path))?.kind === 'executable',
  };
}

function isSame(a: NewFile, b: NewFile): boolean {
  return a.content && b.content
    ? Buffer.compare(a.content, b.content) === 0 && a.executable === b.executable
    : a.content === b.content;
}

/** Save, delete and rollback, each as a commit on main. */
export class WorkflowEditor {
  constructor(
    private readonly repository: Repository,
    private readonly catalog: Catalog,
    private readonly main: MainBranch,
  ) {}

  save(
    id: string,
    { message, base_sha, ...draft }: SaveBody,
    author: string | undefined,
  ): Promise<Committed> {
    return this.change(message ?? `${base_sha ? 'Update' : 'Add'} ${id}`, author, { sha: base_sha }, (main) =>
      filesOf({ workflow_id: id, ...draft }, main),
    );
  }

  /** With its tests. */
  delete(id: string, { message, base_sha }: DeleteBody, author: string | undefined): Promise<Committed> {
    return this.change(message ?? `Delete ${id}`, author, { sha: base_sha }, async (main) => {
      await this.catalog.require(main, id, this.repository.mainBranch);
      return [...workflowPaths(id), ...testPaths(id)].map((path) => ({ path, content: undefined }));
    });
  }

  /** Restores all that the workflow read at that commit. Its tests go back with it, or they would refuse it. */
  async rollback(id: string, sha: string, author: string | undefined): Promise<Committed> {
    const old = await this.requireCommit(sha);
    const compiled = await this.catalog.require(old, id, `commit ${sha}`);
    const plans = allPlans(this.catalog.pin(compiled).plan);
    const restore = async (main: CommitFiles): Promise<NewFile[]> => {
      const paths = new Set([...compiled.reads.keys(), ...plans.flatMap((plan) => testPaths(plan.id))]);
      // A later file that its globs match would change what it reads, and so goes.
      for (const glob of plans.flatMap(({ seed }) => seed.globs))
        for (const { path, isSubmodule } of await main.list(glob.base))
          if (!isSubmodule && glob.matches(path) && !pathFault(path)) paths.add(path);
      return Promise.all([...paths].map((path) => fileAt(old, path)));
    };
    return this.change(`Roll ${id} back to ${old.sha.slice(0, 7)}`, author, undefined, restore);
  }

  /** With a `base`, no file that would change may have changed since it; or exist, if it has no SHA. */
  private async change(
    message: string,
    author: string | undefined,
    base: { sha: string | undefined } | undefined,
    wanted: (main: CommitFiles) => Promise<NewFile[]>,
  ): Promise<Committed> {
    const files: NewFile[] = [];
    const commit_sha = await this.main.commit(async (main) => {
      const seen = base?.sha === undefined ? undefined : await this.requireCommit(base.sha);
      files.length = 0;
      for (const file of await wanted(main)) {
        const { path } = file;
        if (isSame(file, await fileAt(main, path))) continue;
        if (base && (await main.version(path)) !== ((await seen?.version(path)) ?? 'missing')) {
          const reason = seen ? `has changed on main since ${seen.sha.slice(0, 7)}` : 'is on main already';
          throw new PinrunError(
            'WORKFLOW_CONFLICT',
            `${path} ${reason}; read it again, and send base_sha ${main.sha}.`,
            { details: { path, commit_sha: main.sha } },
          );
        }
        files.push(file);
      }
      return { message: `${message}\n`, author, files };
    });
    return { commit_sha, changed: files.map(({ path }) => path) };
  }

  private async requireCommit(sha: string): Promise<CommitFiles> {
    const commit = await this.repository.commit(sha);
    if (!commit)
      throw new PinrunError('BRANCH_NOT_FOUND', `There is no commit ${sha} in the served repository.`);
    return commit;
  }
}
