import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { PinrunError, messageOf } from '#contracts';
import { objectChecks } from './fsck.js';
import { type GitConfig, TRANSFER_TIMEOUT_MS, git, gitEnvironment } from './git-process.js';
import { splitAddress } from './remote-address.js';

type Environment = Record<string, string | undefined>;

const FETCHED = 'refs/pinrun/remote';
/** A forge answers "not found" for a private repository that the account may not see. */
const LOGIN_FAILED =
  /Authentication failed|could not read (Username|Password)|returned error: 40[13]|not found/;

/** What to do about a failure, by what git said of it. */
function remedyFor(said: string, branch: string): string {
  if (/couldn't find remote ref/.test(said))
    return `push a branch "${branch}" there, or name another by PINRUN_BRANCH`;
  if (/fsck error/.test(said)) return 'its history holds a damaged object, which "git fsck" in a clone shows';
  if (/certificate/i.test(said)) return "name its certificate authority in git's setting http.sslCAInfo";
  if (/Host key verification/.test(said)) return "add its host key to this user's known_hosts";
  if (/Could not resolve|Failed to connect|Connection (refused|timed out|reset)/.test(said))
    return 'check its address and the network';
  if (LOGIN_FAILED.test(said) || /Permission.* denied|does not appear to be a git/i.test(said))
    return 'check its address and your git credentials';
  return 'try the same with git by hand';
}

/** The repository that a server follows, and its own bare copy of it. It is reached with the user's own settings. */
export class Remote {
  /** Without its credentials. */
  readonly url: string;
  /** Git's environment for each way to log in. The one that worked last comes first. */
  private environments: Environment[];
  private fetching = Promise.resolve('');
  private readonly closing = new AbortController();

  constructor(
    address: string,
    readonly mirror: string,
    private readonly branch: string,
    environment: Environment,
  ) {
    const { url, logins } = splitAddress(address);
    const own = Object.entries(environment).filter(
      ([name]) => !/^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|NAMESPACE)$/.test(name),
    );
    const config: GitConfig = [...objectChecks('fetch'), ['core.hooksPath', '/dev/null']];
    this.url = url;
    this.environments = logins.map((login) => ({
      ...Object.fromEntries(own),
      ...gitEnvironment([...config, ...login.config], environment),
      ...login.env,
    }));
  }

  /** Makes the copy if there is none. Its main starts at whatever the remote has: there is nothing better to serve. */
  async prepare(root = ''): Promise<void> {
    if (!existsSync(this.mirror)) await this.makeMirror('sha1');
    // The copy of another address is not served in its place.
    const isCurrent =
      (await this.git(['config', '--local', '--default=', '--get', 'pinrun.remote'])) === this.url;
    if (isCurrent && (await this.git(['for-each-ref', `refs/heads/${this.branch}`])))
      return this.catchUpWith(root);
    const sha = await this.matchObjectFormat()
      .then(() => this.fetch())
      .catch((cause: unknown) =>
        Promise.reject(new PinrunError('SETUP_INVALID', messageOf(cause), { cause })),
      );
    await this.git(['update-ref', `refs/heads/${this.branch}`, sha]);
    await this.git(['config', 'pinrun.remote', this.url]);
  }

  /** Gives the SHA of the remote's main. */
  fetch(): Promise<string> {
    // One at a time, as two would race for the ref.
    return (this.fetching = this.fetching.catch(() => '').then(() => this.fetchNow()));
  }

  /** Only this commit, only to main, and never by force. */
  async push(sha: string): Promise<void> {
    const refspec = `${sha}:refs/heads/${this.branch}`;
    await this.transfer('did not take the commit', [
      'push',
      '--quiet',
      '--no-follow-tags',
      '--',
      this.url,
      refspec,
    ]);
  }

  close(): void {
    this.closing.abort();
  }

  /** The last good commit cannot serve a root that it lacks, as after the workflows moved. The remote's may. */
  private async catchUpWith(root: string): Promise<void> {
    const hasRoot = async (revision: string): Promise<boolean> =>
      root === '' || (await this.git(['--literal-pathspecs', 'ls-tree', '-d', revision, '--', root])) !== '';
    if (await hasRoot(`refs/heads/${this.branch}`)) return;
    const sha = await this.fetch().catch(() => undefined);
    if (sha !== undefined && (await hasRoot(sha)))
      await this.git(['update-ref', `refs/heads/${this.branch}`, sha]);
  }

  private async makeMirror(format: string): Promise<void> {
    await rm(this.mirror, { recursive: true, force: true });
    await git([
      'init',
      '--quiet',
      '--bare',
      `--initial-branch=${this.branch}`,
      `--object-format=${format}`,
      this.mirror,
    ]);
  }

  /** A repository can fetch only from one that hashes alike, with SHA-1 or SHA-256. */
  private async matchObjectFormat(): Promise<void> {
    const listing = await this.transfer('cannot be fetched', [
      'ls-remote',
      '--',
      this.url,
      `refs/heads/${this.branch}`,
    ]);
    if (listing === '') return;
    const format = /^[\da-f]{64}/.test(listing) ? 'sha256' : 'sha1';
    if (format !== (await this.git(['rev-parse', '--show-object-format']))) await this.makeMirror(format);
  }

  private async fetchNow(): Promise<string> {
    const refspec = `+refs/heads/${this.branch}:${FETCHED}`;
    await this.transfer('cannot be fetched', [
      'fetch',
      '--quiet',
      '--no-tags',
      '--update-shallow',
      '--',
      this.url,
      refspec,
    ]);
    return this.git(['rev-parse', FETCHED]);
  }

  private git(args: string[], env = this.environments[0]): Promise<string> {
    return git(['--git-dir', this.mirror, ...args], {
      env,
      timeout: TRANSFER_TIMEOUT_MS,
      signal: this.closing.signal,
    });
  }

  /** Runs a command that talks to the remote. `failure` ends the sentence "The remote ...". */
  private async transfer(failure: string, args: string[]): Promise<string> {
    let said = '';
    for (const env of this.environments) {
      try {
        const output = await this.git(args, env);
        this.environments = [env, ...this.environments.filter((other) => other !== env)];
        return output;
      } catch (error) {
        // Git's prompts show the name, which may be a token.
        said = messageOf(error).replaceAll(/(?<=https?:\/\/)[^/\s]*@/g, '');
        if (!LOGIN_FAILED.test(said)) break;
      }
    }
    const lines = said
      .split('\n')
      .map((line) => line.replace(/^(fatal|error|remote): /, '').trim())
      .filter((line) => line && !line.startsWith('hint:'));
    throw new PinrunError(
      'REMOTE_REFUSED',
      `The remote ${this.url} ${failure} (${lines.join(' ').slice(0, 2000)}); ${remedyFor(said, this.branch)}.`,
    );
  }
}
