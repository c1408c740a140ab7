import { PinrunError, messageOf } from '#contracts';
import { CommitFiles } from './commit-files.js';
import { git } from './git-process.js';
import { ObjectReader } from './object-reader.js';

/** Narrower than git's own rule: nothing that git would read as an expression, such as `main~1`. */
function isBranchName(name: string): boolean {
  return /^[\p{L}\p{N}_+./-]+$/u.test(name) && !name.includes('..');
}

/** Says what to do about a repository that lacks the branch to serve, as the end of a sentence. */
async function missingBranchAdvice(gitDir: string, branch: string): Promise<string> {
  const newest = (pattern: string): Promise<string> =>
    git([
      '--git-dir',
      gitDir,
      'for-each-ref',
      '--count=1',
      '--sort=-committerdate',
      '--format=%(refname:short)',
      pattern,
    ]);
  const [other, fetched] = [await newest('refs/heads'), await newest(`refs/remotes/*/${branch}`)];
  const detached = await git(['--git-dir', gitDir, 'rev-parse', '--verify', '--short', 'HEAD']).catch(
    () => '',
  );
  const remedies = [
    (fetched || (!other && detached)) && `make it with "git branch ${branch} ${fetched || detached}"`,
    other && `to serve "${other}", set PINRUN_BRANCH=${other}`,
  ].filter(Boolean);
  return remedies.length > 0
    ? `has no branch "${branch}"; ${remedies.join(', or ')}.`
    : 'has no commits yet, and Pinrun runs only what is committed; commit a workflow first ("pinrun init" writes one).';
}

/** The top of the checkout that a path is in, unless that is a linked worktree or there is none. */
async function mainWorkTree(path: string, gitDir: string): Promise<string | undefined> {
  const answer = await git(['-C', path, 'rev-parse', '--absolute-git-dir', '--show-toplevel']).catch(
    () => '',
  );
  const [ownGitDir, top] = answer.split('\n');
  return ownGitDir === gitDir ? top : undefined;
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
    /** The folder that holds `workflows/`; see root.ts. */
    readonly root: string,
    /** The checkout that it was opened by. After `--separate-git-dir`, git itself does not know where that is. */
    readonly workTree: string | undefined,
  ) {
    this.objects = new ObjectReader(gitDir);
  }

  /** The git directory of the repository that a path is in, if it is in one. */
  static locate(path: string): Promise<string | undefined> {
    return git(['-C', path, 'rev-parse', '--path-format=absolute', '--git-common-dir']).catch(
      () => undefined,
    );
  }

  static async open(path: string, mainBranch: string, root = ''): Promise<Repository> {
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
    const repository = new Repository(gitDir, mainBranch, root, await mainWorkTree(path, gitDir));
    const main = await repository.branch(mainBranch);
    // A root that main once had is no typing error: its last workflow may have been deleted.
    const everHadRoot = async (sha: string): Promise<boolean> =>
      (await repository.git(['--literal-pathspecs', 'rev-list', '--max-count=1', sha, '--', `${root}/`])) !==
      '';
    if (main && ((await main.entry(''))?.kind === 'directory' || (await everHadRoot(main.sha))))
      return repository;

    repository.close();
    const reason = main
      ? `has no folder "${root}" on ${mainBranch}; commit it, or give --root the path from the repository's top to the folder that holds workflows/.`
      : await missingBranchAdvice(gitDir, mainBranch);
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

  /** Makes a directory a working copy of a commit. Gives the root. */
  async copy(sha: string, directory: string): Promise<string> {
    const commit = await this.commit(sha);
    if (!commit) throw new Error('it is no longer in the repository');
    return commit.copyTo(directory);
  }

  /** Runs git on this repository. */
  git(args: string[], options?: Parameters<typeof git>[1]): Promise<string> {
    return git(['--git-dir', this.gitDir, ...args], options);
  }

  close(): void {
    this.objects.close();
  }

  private async read(name: string, object: string): Promise<CommitFiles | undefined> {
    const open = (): Promise<CommitFiles | undefined> => CommitFiles.open(this.objects, object, this.root);
    return (await open()) ?? this.supplier?.supply(name).then(open);
  }
}
