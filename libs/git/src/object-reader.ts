import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { gitEnvironment } from './git-process.js';

export interface GitObject {
  id: string;
  type: string;
  /** Absent if the object is larger than was asked for. */
  content: Buffer | undefined;
}

interface Request {
  maxBytes: number;
  resolve(object: GitObject | undefined): void;
  reject(error: Error): void;
}

/** One `git cat-file --batch`, which answers in the order asked: a header line, the content, a newline. */
class Batch {
  alive = true;
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly requests: Request[] = [];
  private header = '';
  private body: { id: string; type: string; left: number; parts: Buffer[] | undefined } | undefined;

  constructor(gitDir: string, env: Record<string, string>) {
    // Detached, so that a Ctrl-C meant for the host does not end it first. It ends when its input closes.
    this.child = spawn('git', ['--git-dir', gitDir, 'cat-file', '--batch'], {
      env: { ...gitEnvironment(), ...env },
      stdio: ['pipe', 'pipe', 'ignore'],
      detached: true,
    });
    this.child.stdout.on('data', (chunk: Buffer) => this.receive(chunk));
    const die = (cause: unknown): void => {
      this.alive = false;
      for (const request of this.requests.splice(0))
        request.reject(new Error(`git could not read ${gitDir}; check it with git fsck`, { cause }));
    };
    this.child.on('error', die).on('close', die).stdin.on('error', die);
  }

  ask(name: string, request: Request): void {
    this.requests.push(request);
    this.child.stdin.write(`${name}\n`);
  }

  end(): void {
    this.alive = false;
    this.child.stdin.end();
  }

  private receive(chunk: Buffer): void {
    for (let rest = chunk; rest.length > 0;)
      rest = rest.subarray(this.body ? this.readBody(this.body, rest) : this.readHeader(rest));
  }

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
        left: Number(size) + 1,
        parts: Number(size) <= (this.requests[0]?.maxBytes ?? 0) ? [] : undefined,
      };
    return end + 1;
  }

  private readBody(body: NonNullable<Batch['body']>, chunk: Buffer): number {
    const part = chunk.subarray(0, body.left);
    body.parts?.push(part);
    body.left -= part.length;
    if (body.left === 0) {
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

/** Reads objects and resolves refs through git itself, so every layout that git knows works, a push's quarantine too. */
export class ObjectReader {
  private batch: Batch | undefined;
  private closed = false;

  constructor(
    readonly gitDir: string,
    /** Shows git where further objects are. */
    readonly env: Record<string, string> = {},
  ) {}

  /** `name` is an object id or a full ref name, which the caller has checked. */
  read(name: string, maxBytes = Infinity): Promise<GitObject | undefined> {
    // A new git would keep a stopping server alive.
    if (this.closed) return Promise.reject(new Error(`${this.gitDir} has been closed`));
    const batch = this.batch?.alive ? this.batch : (this.batch = new Batch(this.gitDir, this.env));
    return new Promise((resolve, reject) => batch.ask(name, { maxBytes, resolve, reject }));
  }

  close(): void {
    this.closed = true;
    this.batch?.end();
  }
}
