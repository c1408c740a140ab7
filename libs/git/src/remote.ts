import { existsSync } from 'node:fs';
import { PinrunError, messageOf } from '#contracts';
import { git, gitEnvironment } from './git-process.js';

const PATIENCE_MS = 120_000;
const FETCHED = 'refs/pinrun/remote';
/** Answers git from the environment, so that no password stands in a command line or a file. */
const HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$PINRUN_GIT_USER" "$PINRUN_GIT_PASSWORD"; }; f`;

/** A URL, or ssh's `user@host:path`. */
export function isRemoteAddress(address: string): boolean {
  return /^([a-z][a-z\d+]*:\/\/|[\w.-]+@[\w.-]+:)/i.test(address);
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The repository that a server follows, and its own bare copy of it. It is reached with the user's own settings. */
export class Remote {
  /** Without its credentials. */
  readonly url: string;
  private readonly env: Record<string, string | undefined>;
  private fetching = Promise.resolve('');
  private readonly closing = new AbortController();

  constructor(
    address: string,
    readonly mirror: string,
    private readonly branch: string,
    environment: Record<string, string | undefined>,
  ) {
    const [, scheme = '', user = '', password, rest] =
      /^(\w+:\/\/)([^:@/]*)(?::(.*))?@(.*)$/s.exec(address) ?? [];
    const isHttp = /^http/i.test(scheme);
    this.url = rest === undefined ? address : `${scheme}${isHttp ? '' : `${user}@`}${rest}`;
    const own = Object.entries(environment).filter(
      ([name]) => !/^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|NAMESPACE)$/.test(name),
    );
    const config: [string, string][] = [
      ['transfer.fsckObjects', 'true'],
      ['core.hooksPath', '/dev/null'],
    ];
    // The empty one clears the user's helpers, which would store the password.
    if (isHttp) config.push(['credential.helper', ''], ['credential.helper', HELPER]);
    this.env = {
      ...Object.fromEntries(own),
      ...gitEnvironment(config),
      GIT_TERMINAL_PROMPT: '0',
      PINRUN_GIT_USER: decoded(user),
      PINRUN_GIT_PASSWORD: decoded(password ?? ''),
    };
  }

  /** Makes the copy if there is none. Its main starts at whatever the remote has: there is nothing better to serve. */
  async prepare(): Promise<void> {
    if (!existsSync(this.mirror))
      await git(['init', '--quiet', '--bare', `--initial-branch=${this.branch}`, this.mirror]);
    // The copy of another address is not served in its place.
    const isCurrent =
      (await this.git('config', '--local', '--default=', '--get', 'pinrun.remote')) === this.url;
    if (isCurrent && (await this.git('for-each-ref', `refs/heads/${this.branch}`))) return;
    const sha = await this.fetch().catch((cause: unknown) =>
      Promise.reject(new PinrunError('SETUP_INVALID', messageOf(cause), { cause })),
    );
    await this.git('update-ref', `refs/heads/${this.branch}`, sha);
    await this.git('config', 'pinrun.remote', this.url);
  }

  /** Gives the SHA of the remote's main. */
  fetch(): Promise<string> {
    // One at a time, as two would race for the ref.
    return (this.fetching = this.fetching.catch(() => '').then(() => this.fetchNow()));
  }

  private async fetchNow(): Promise<string> {
    await this.talk(
      'cannot be fetched',
      'fetch',
      '--quiet',
      '--no-tags',
      '--update-shallow',
      '--',
      this.url,
      `+refs/heads/${this.branch}:${FETCHED}`,
    );
    return this.git('rev-parse', FETCHED);
  }

  /** Only this commit, only to main, and never by force. */
  async push(sha: string): Promise<void> {
    await this.talk(
      'did not take the commit',
      'push',
      '--quiet',
      '--no-follow-tags',
      '--',
      this.url,
      `${sha}:refs/heads/${this.branch}`,
    );
  }

  close(): void {
    this.closing.abort();
  }

  private git(...args: string[]): Promise<string> {
    return git(['--git-dir', this.mirror, ...args], {
      env: this.env,
      timeout: PATIENCE_MS,
      signal: this.closing.signal,
    });
  }

  private async talk(failure: string, ...args: string[]): Promise<void> {
    await this.git(...args).catch((error: unknown) => {
      const said = messageOf(error)
        .split('\n')
        .map((line) => line.replace(/^(fatal|error|remote): /, '').trim())
        .filter((line) => line && !line.startsWith('hint:'));
      const remedy = /couldn't find remote ref/.test(messageOf(error))
        ? `push a branch "${this.branch}" there, or name another by PINRUN_BRANCH`
        : 'check its address and your git credentials';
      throw new PinrunError(
        'REMOTE_REFUSED',
        `The remote ${this.url} ${failure} (${said.join(' ').slice(0, 2000)}); ${remedy}.`,
      );
    });
  }
}
