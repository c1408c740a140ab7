import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Client } from './client.js';
import { CLEAN_ENV } from './repo.js';

/** Tests and benchmarks are started from the project's root. */
export const CLI = join(process.cwd(), 'dist/bin/pinrun.js');

export interface ServerOptions {
  args: string[];
  env?: Record<string, string>;
  cwd?: string;
}

/** The built server, as a process of its own. It keeps its port across restarts. */
export class Server extends Client {
  /** All that it has printed, across restarts. */
  output = '';
  private child: ChildProcess | undefined;
  private ended: Promise<unknown> = Promise.resolve();

  constructor(readonly options: ServerOptions) {
    super('');
  }

  get pid(): number {
    if (this.child?.pid === undefined) throw new Error('the server has not been started');
    return this.child.pid;
  }

  async start(): Promise<this> {
    const { args, env, cwd } = this.options;
    const port = this.url === '' ? '0' : new URL(this.url).port;
    const child = (this.child = spawn(process.execPath, [CLI, 'serve', '--port', port, ...args], {
      cwd,
      env: { ...CLEAN_ENV, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    }));
    this.ended = once(child, 'close');
    let untilReady: string | undefined = '';
    this.url = await new Promise((resolve, reject) => {
      const read = (text: string): void => {
        this.output += text;
        if (untilReady === undefined) return;
        const url = /is ready at (\S+)\n/.exec((untilReady += text))?.[1];
        if (!url) return;
        untilReady = undefined;
        resolve(url);
      };
      child.stdout.setEncoding('utf8').on('data', read);
      child.stderr.setEncoding('utf8').on('data', read);
      child.on('close', () => reject(new Error(`the server ended:\n${untilReady}`)));
    });
    return this;
  }

  /** Gives the exit code. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.child?.kill(signal);
    await this.ended;
    return this.child?.exitCode ?? null;
  }

  /** Repeats a signal until the server takes it for a second one, and cuts off its blocks. Gives the exit code. */
  stopAtOnce(): Promise<number | null> {
    const from = this.output.length;
    // A signal that comes while Node is exiting would replace the exit code.
    const repeat = setInterval(
      () => this.output.includes('cutting off', from) || this.child?.kill('SIGINT'),
      100,
    );
    return this.stop('SIGINT').finally(() => clearInterval(repeat));
  }

  async restart(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    await this.stop(signal);
    await this.start();
  }
}
