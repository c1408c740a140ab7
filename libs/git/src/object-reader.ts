import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { gitEnvironment } from './git-process.js';

export interface GitObject {
  id: string;
  type: string;
  /** Undefined if the object is larger than the read's `maxBytes`. */
  content: Buffer | undefined;
}

interface PendingRead {
  maxBytes: number;
  resolve(object: GitObject | undefined): void;
  reject(error: Error): void;
}

/**
 * One `git cat-file --batch` process. It answers requests in order, each with a header line, the content and a
 * newline.
 */
class CatFileProcess {
  alive = true;
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly requests: PendingRead[] = [];
  private header = '';
  private body: { id: string; type: string; remainingBytes: number; parts: Buffer[] | undefined } | undefined;

  constructor(gitDir: string, env: Record<string, string>) {
    // Detached, so that a Ctrl-C meant for the host does not kill git first. Git exits when its input closes.
    this.child = spawn('git', ['--git-dir', gitDir, 'cat-file', '--batch'], {
      env: { ...gitEnvironment(), ...env },
      stdio: ['pipe', 'pipe', 'ignore'],
      detached: true,
    });
    this.child.stdout.on('data', (chunk: Buffer) => this.receive(chunk));
    const rejectAll = (cause: unknown): void => {
      this.alive = false;
      for (const request of this.requests.splice(0))
        request.reject(new Error(`git could not read ${gitDir}; check it with git fsck`, { cause }));
    };
    this.child.on('error', rejectAll).on('close', rejectAll).stdin.on('error', rejectAll);
  }

  send(name: string, request: PendingRead): void {
    this.requests.push(request);
    this.child.stdin.write(`${name}\n`);
  }

  end(): void {
    this.alive = false;
    this.child.stdin.end();
  }

  private receive(chunk: Buffer): void {
    let rest = chunk;
    while (rest.length > 0) {
      const consumed = this.body ? this.readBody(this.body, rest) : this.readHeader(rest);
      rest = rest.subarray(consumed);
    }
  }

  /** Reads "<id> <type> <size>", or "<name> missing". Returns the number of bytes consumed. */
  private readHeader(chunk: Buffer): number {
    const end = chunk.indexOf(0x0a);
    this.header += chunk.toString('latin1', 0, end < 0 ? undefined : end);
    if (end < 0) return chunk.length;
    const [id = '', type = '', size] = this.header.split(' ');
    this.header = '';
    if (size === undefined) this.requests.shift()?.resolve(undefined);
    else
      this.body = {
        id,
        type,
        remainingBytes: Number(size) + 1,
        parts: Number(size) <= (this.requests[0]?.maxBytes ?? 0) ? [] : undefined,
      };
    return end + 1;
  }

  /**
   * Reads content and its final newline, discarding an object that is too large. Returns the number of bytes
   * consumed.
   */
  private readBody(body: NonNullable<CatFileProcess['body']>, chunk: Buffer): number {
    const part = chunk.subarray(0, body.remainingBytes);
    body.parts?.push(part);
    body.remainingBytes -= part.length;
    if (body.remainingBytes === 0) {
      this.body = undefined;
      this.requests.shift()?.resolve({
        id: body.id,
        type: body.type,
        content: body.parts && Buffer.concat(body.parts).subarray(0, -1),
      });
    }
    return part.length;
  }
}

/**
 * Reads objects and resolves refs for `CommitFiles`, through one long-lived git process that is restarted if it dies.
 * Because git itself does the reading, every repository layout works, and so does a push's quarantine.
 */
export class ObjectReader {
  private catFile: CatFileProcess | undefined;
  private closed = false;

  constructor(
    readonly gitDir: string,
    /** Variables that tell git where to find more objects, such as those in a push's quarantine. */
    readonly env: Record<string, string> = {},
  ) {}

  /**
   * `name` is an object id or a full ref name, which the caller has validated. Resolves to undefined if it is
   * unknown.
   */
  read(name: string, maxBytes = Infinity): Promise<GitObject | undefined> {
    // Starting a new git process after `close` would keep a stopping server alive.
    if (this.closed) return Promise.reject(new Error(`${this.gitDir} has been closed`));
    if (!this.catFile?.alive) this.catFile = new CatFileProcess(this.gitDir, this.env);
    const { catFile } = this;
    return new Promise((resolve, reject) => catFile.send(name, { maxBytes, resolve, reject }));
  }

  close(): void {
    this.closed = true;
    this.catFile?.end();
  }
}
