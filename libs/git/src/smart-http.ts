import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Duplex, type Readable } from 'node:stream';
import { LIMITS, messageOf } from '#contracts';
import { findCheckoutConflict } from './checkout.js';
import { CommitFiles } from './commit-files.js';
import { fsckConfig } from './fsck.js';
import { gitEnvironment } from './git-process.js';
import { installHooks } from './hooks.js';
import { ObjectReader } from './object-reader.js';
import { completePartialClone } from './partial-clone.js';
import type { Repository } from './repository.js';

/** An HTTP request from a git client. */
export interface GitRequest {
  method: 'GET' | 'POST';
  path: '/info/refs' | '/git-upload-pack' | '/git-receive-pack';
  query: string;
  /** The caller's name. For a push, it is recorded in the reflog. */
  user: string;
  headers: Record<string, string | string[] | undefined>;
  body: Readable;
}

export interface GitResponse {
  /** The CGI response's headers, with names in lower case. The HTTP status, if any, is the header `status`. */
  headers: Map<string, string>;
  body: Readable;
}

export interface PushVerdict {
  accepted: boolean;
  /** The message for the pusher: why the push is rejected, or the warnings of an accepted push. */
  text: string;
}

/** Decides whether a push may move main from `before` to `after`. */
export type PushValidator = (before: CommitFiles | undefined, after: CommitFiles) => Promise<PushVerdict>;

function rejectPush(reason: string): PushVerdict {
  return { accepted: false, text: `${reason}\n` };
}

/** Reads the headers of a CGI response, and leaves the stream paused at the start of the body. */
function readCgiHeaders(output: Readable): Promise<Map<string, string>> {
  return new Promise((resolve, reject) => {
    let received = Buffer.alloc(0);
    const onEnd = (): void => reject(new Error('git http-backend gave no answer'));
    const onData = (chunk: Buffer): void => {
      received = Buffer.concat([received, chunk]);
      const end = received.indexOf('\r\n\r\n');
      if (end < 0) return;
      output
        .pause()
        .off('data', onData)
        .off('close', onEnd)
        .unshift(received.subarray(end + 4));
      const lines = received.toString('latin1', 0, end).split('\r\n');
      resolve(
        new Map(
          lines.map((line) => [
            line.slice(0, line.indexOf(':')).toLowerCase(),
            line.slice(line.indexOf(':') + 1).trim(),
          ]),
        ),
      );
    };
    output.on('data', onData).once('close', onEnd);
  });
}

/**
 * Serves clones, fetches and pushes over git's smart HTTP protocol, by running `git http-backend`. The API's git routes
 * call it. A push to main is accepted only if `validatePush` (the push gate) accepts it.
 */
export class SmartHttp {
  private readonly config: Record<string, string>;

  constructor(
    private readonly repository: Repository,
    hooksDirectory: string,
    private readonly validatePush: PushValidator,
  ) {
    installHooks(hooksDirectory);
    this.config = {
      // Replaces the repository's own hooks, which may be in the checkout, where a push could rewrite them.
      'core.hooksPath': hooksDirectory,
      'core.logAllRefUpdates': 'true',
      'http.receivepack': 'true',
      'http.getanyfile': 'false',
      'receive.denyCurrentBranch': 'updateInstead',
      ...Object.fromEntries(fsckConfig('receive')),
      'receive.maxInputSize': String(LIMITS.pushBytes),
      'gc.autoDetach': 'false',
    };
  }

  async serve({ method, path, query, user, headers, body }: GitRequest): Promise<GitResponse> {
    if (path === '/info/refs' && query.includes('git-upload-pack'))
      await completePartialClone(this.repository.gitDir, ['--all']);
    const header = (name: string): string | undefined => headers[name]?.toString();
    const child = spawn('git', ['http-backend'], {
      stdio: ['pipe', 'pipe', 'ignore', 'pipe'],
      env: {
        ...gitEnvironment(Object.entries(this.config)),
        GIT_PROJECT_ROOT: this.repository.gitDir,
        GIT_HTTP_EXPORT_ALL: '1',
        PINRUN_WORK_TREE: this.repository.workTree,
        REMOTE_USER: user,
        REQUEST_METHOD: method,
        PATH_INFO: path,
        QUERY_STRING: query,
        CONTENT_TYPE: header('content-type'),
        HTTP_CONTENT_ENCODING: header('content-encoding'),
        HTTP_GIT_PROTOCOL: header('git-protocol'),
      },
    });
    const { stdin, stdout } = child;
    const hook = child.stdio[3];
    child.on('error', () => stdout?.destroy());
    if (!stdin || !stdout || !(hook instanceof Duplex))
      throw new Error('git http-backend could not be started');

    // If git aborts a push, the rest of the request is read and discarded, so that the pusher receives git's error.
    stdin.on('error', () => body.resume());
    body.on('close', () => stdin.end()).pipe(stdin);
    this.answerHook(hook);
    return { headers: await readCgiHeaders(stdout), body: stdout };
  }

  /** Reads the `pre-receive` hook's request, up to its empty line, and writes the verdict back. See hooks.ts. */
  private answerHook(hook: Duplex): void {
    const lines: string[] = [];
    createInterface({ input: hook })
      .on('error', () => hook.destroy())
      .on('line', (line) => {
        if (line !== '') {
          lines.push(line);
          return;
        }
        void this.checkPush(lines)
          .catch((error: unknown) => rejectPush(`The push could not be checked: ${messageOf(error)}`))
          .then(({ accepted, text }) => hook.end(`${accepted ? 'accept' : 'refuse'}\n${text}`));
      });
  }

  /** Each update is a line "<old id> <new id> <ref>". Only updates of main are checked. */
  private async checkPush([quarantineLine = '', ...updates]: string[]): Promise<PushVerdict> {
    const { gitDir, mainBranch, root } = this.repository;
    let verdict: PushVerdict = { accepted: true, text: '' };
    for (const [oldId = '', newId = '', ref] of updates.map((update) => update.split(' '))) {
      // Case is ignored, because on some file systems refs/heads/MAIN is the same file as refs/heads/main.
      if (ref?.toLowerCase() !== `refs/heads/${mainBranch}`.toLowerCase()) continue;
      if (/^0+$/.test(newId))
        return rejectPush(`${mainBranch} is what runs in production, and cannot be deleted.`);
      // Until the hook accepts a push, git keeps the pushed objects in a separate "quarantine" directory.
      const quarantine = {
        GIT_OBJECT_DIRECTORY: quarantineLine.slice('quarantine '.length),
        GIT_ALTERNATE_OBJECT_DIRECTORIES: `"${join(gitDir, 'objects').replaceAll(/["\\]/g, '\\$&')}"`,
      };
      const objects = new ObjectReader(gitDir, quarantine);
      try {
        const after = await CommitFiles.open(objects, newId, root);
        if (!after) return rejectPush(`${mainBranch} must point to a commit.`);
        verdict = await this.validatePush(await this.repository.readCommit(oldId), after);
        if (!verdict.accepted) return verdict;
        // Git would also reject a push that conflicts with the checkout, but without telling the pusher why.
        const conflict = await findCheckoutConflict(this.repository, newId, quarantine);
        if (conflict !== undefined) return rejectPush(conflict);
      } finally {
        objects.close();
      }
    }
    return verdict;
  }
}
