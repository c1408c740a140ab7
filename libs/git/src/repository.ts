import { PinrunError, messageOf } from '#contracts';
import { CommitFiles } from './commit-files.js';
import { git } from './git-process.js';
import { ObjectReader } from './object-reader.js';

/** Narrower than git's own rule: nothing that git would read as an expression, such as `main~1`. */
function isBranchName(name: string): boolean {
  return /^[\p{L}\p{N}_+./-]+$/u.test(name) && !name.includes('..');
}

/** A working, bare or linked-worktree repository, with the branch that production runs. */
export class Repository {
  /** Given the chance to bring in a branch or a commit that is not here. */
  supplier: { supply(name: string): Promise<void> } | undefined;
  private readonly objects: ObjectReader;

  private constructor(
    /** The directory that all of its worktrees share. */
    readonly gitDir: string,
    readonly mainBranch: string,
  ) {
    this.objects = new ObjectReader(gitDir);
  }

  /** The git directory of the repository that a path is in, if it is in one. */
  static locate(path: string): Promise<string | undefined> {
    return git(['-C', path, 'rev-parse', '--path-format=absolute', '--git-common-dir']).catch(
      () => undefined,
    );
  }

  static async open(path: string, mainBranch: string): Promise<Repository> {
    const gitDir = await git(['-C', path, 'rev-parse', '--path-format=absolute', '--git-common-dir']).catch(
      (cause: unknown) => {
        if (cause instanceof PinrunError) throw cause;
        const isAbsent = /not a git repository|cannot change to/.test(messageOf(cause));
        const reason = isAbsent
          ? 'is not a git repository; name one with --repo, make one with "pinrun init", or try --demo.'
          : `cannot be opened: ${messageOf(cause)}`;
        throw new PinrunError('SETUP_INVALID', `${path} ${reason}`, { cause });
      },
    );
    const repository = new Repository(gitDir, mainBranch);
    if (await repository.branch(mainBranch)) return repository;

    repository.close();
    const other = await git([
      '--git-dir',
      gitDir,
      'for-each-ref',
      '--count=1',
      '--sort=-committerdate',
      '--format=%(refname:short)',
      'refs/heads',
    ]);
    const reason = other
      ? `has no branch "${mainBranch}"; to serve "${other}", set PINRUN_BRANCH=${other}.`
      : 'has no commits yet, and Pinrun runs only what is committed; commit a workflow first ("pinrun init" writes one).';
    throw new PinrunError('SETUP_INVALID', `The repository at ${path} ${reason}`);
  }

  /** The tip of a branch as it is now. */
  async branch(name: string): Promise<CommitFiles | undefined> {
    return isBranchName(name) ? this.read(name, `refs/heads/${name}`) : undefined;
  }

  async main(): Promise<CommitFiles> {
    const files = await this.branch(this.mainBranch);
    if (!files)
      throw new PinrunError(
        'RUNTIME_UNAVAILABLE',
        `The branch "${this.mainBranch}" is gone from the served repository; restore it.`,
      );
    return files;
  }

  async commit(sha: string): Promise<CommitFiles | undefined> {
    return /^[\da-f]{7,64}$/.test(sha) ? this.read(sha, sha) : undefined;
  }

  /** Makes a directory a working copy of a commit. */
  async copy(sha: string, directory: string): Promise<void> {
    const commit = await this.commit(sha);
    if (!commit) throw new Error('it is no longer in the repository');
    await commit.copyTo(directory);
  }

  /** Runs git on this repository. */
  git(args: string[], options?: Parameters<typeof git>[1]): Promise<string> {
    return git(['--git-dir', this.gitDir, ...args], options);
  }

  close(): void {
    this.objects.close();
  }

  private async read(name: string, object: string): Promise<CommitFiles | undefined> {
    const open = (): Promise<CommitFiles | undefined> => CommitFiles.open(this.objects, object);
    return (await open()) ?? this.supplier?.supply(name).then(open);
  }
}
