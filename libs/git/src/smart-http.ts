import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Duplex, type Readable } from 'node:stream';
import { LIMITS, messageOf } from '#contracts';
import { checkoutObstacle } from './checkout.js';
import { CommitFiles } from './commit-files.js';
import { objectChecks } from './fsck.js';
import { gitEnvironment } from './git-process.js';
import { installHooks } from './hooks.js';
import { ObjectReader } from './object-reader.js';
import { completePartialClone } from './partial-clone.js';
import type { Repository } from './repository.js';

export interface GitRequest {
  method: 'GET' | 'POST';
  path: '/info/refs' | '/git-upload-pack' | '/git-receive-pack';
  query: string;
  /** Who is asking. The reflog records it for a push. */
  user: string;
  headers: Record<string, string | string[] | undefined>;
  body: Readable;
}

export interface GitResponse {
  /** As CGI gives them, in lower case, `status` among them. */
  headers: Map<string, string>;
  body: Readable;
}

export interface PushVerdict {
  accepted: boolean;
  /** For the pusher: why it is refused, or the warnings of one that is accepted. */
  text: string;
}

/** Decides on a change to main. */
export type PushJudge = (before: CommitFiles | undefined, after: CommitFiles) => Promise<PushVerdict>;

function refused(reason: string): PushVerdict {
  return { accepted: false, text: `${reason}\n` };
}

function readCgiHeaders(output: Readable): Promise<Map<string, string>> {
  return new Promise((resolve, reject) => {
    let head = Buffer.alloc(0);
    const onEnd = (): void => reject(new Error('git http-backend gave no answer'));
    const onData = (chunk: Buffer): void => {
      head = Buffer.concat([head, chunk]);
      const end = head.indexOf('\r\n\r\n');
      if (end < 0) return;
      output
        .pause()
        .off('data', onData)
        .off('close', onEnd)
        .unshift(head.subarray(end + 4));
      const lines = head.toString('latin1', 0, end).split('\r\n');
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

/** Clones, fetches and pushes, served by git's own `http-backend`, with a gate in front of main. */
export class SmartHttp {
  private readonly config: Record<string, string>;

  constructor(
    private readonly repository: Repository,
    hooksDirectory: string,
    private readonly judge: PushJudge,
  ) {
    installHooks(hooksDirectory);
    this.config = {
      // In place of the repository's own hooks: those may live in the checkout, where a push could rewrite them.
      'core.hooksPath': hooksDirectory,
      'core.logAllRefUpdates': 'true',
      'http.receivepack': 'true',
      'http.getanyfile': 'false',
      'receive.denyCurrentBranch': 'updateInstead',
      ...Object.fromEntries(objectChecks('receive')),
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

    // When git gives up on a push, the rest is read and dropped, so that the pusher gets to see why.
    stdin.on('error', () => body.resume());
    body.on('close', () => stdin.end()).pipe(stdin);
    this.answerHook(hook);
    return { headers: await readCgiHeaders(stdout), body: stdout };
  }

  private answerHook(hook: Duplex): void {
    const lines: string[] = [];
    createInterface({ input: hook })
      .on('error', () => hook.destroy())
      .on('line', (line) => {
        if (line !== '') return void lines.push(line);
        void this.judgePush(lines)
          .catch((error: unknown) => refused(`The push could not be checked: ${messageOf(error)}`))
          .then(({ accepted, text }) => hook.end(`${accepted ? 'accept' : 'refuse'}\n${text}`));
      });
  }

  private async judgePush([first = '', ...updates]: string[]): Promise<PushVerdict> {
    const { gitDir, mainBranch, root } = this.repository;
    let verdict: PushVerdict = { accepted: true, text: '' };
    for (const [oldId = '', newId = '', ref] of updates.map((update) => update.split(' '))) {
      // Compared without case, as some file systems would take refs/heads/MAIN for main.
      if (ref?.toLowerCase() !== `refs/heads/${mainBranch}`.toLowerCase()) continue;
      if (/^0+$/.test(newId))
        return refused(`${mainBranch} is what runs in production, and cannot be deleted.`);
      const quarantine = {
        GIT_OBJECT_DIRECTORY: first.slice('quarantine '.length),
        GIT_ALTERNATE_OBJECT_DIRECTORIES: `"${join(gitDir, 'objects').replaceAll(/["\\]/g, '\\$&')}"`,
      };
      const objects = new ObjectReader(gitDir, quarantine);
      try {
        const after = await CommitFiles.open(objects, newId, root);
        if (!after) return refused(`${mainBranch} must point to a commit.`);
        verdict = await this.judge(await this.repository.commit(oldId), after);
        if (!verdict.accepted) return verdict;
        // Git would refuse this too, but without telling the pusher why.
        const obstacle = await checkoutObstacle(this.repository, newId, quarantine);
        if (obstacle !== undefined) return refused(obstacle);
      } finally {
        objects.close();
      }
    }
    return verdict;
  }
}
