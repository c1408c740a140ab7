import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { CLEAN_ENV, type Finished, finish } from './repo.js';
import { CLI } from './server.js';

export function pinrun(cwd: string, args: string[], env?: Record<string, string>): Promise<Finished> {
  return finish(process.execPath, [CLI, ...args], cwd, env);
}

/** A command that is still going. With `terminal`, `script` gives it one, and all that it prints comes together. */
export class Session {
  output = '';
  readonly exitCode: Promise<number>;
  private readonly child: ChildProcessWithoutNullStreams;

  constructor(cwd: string, args: string[], { terminal = false, env = {} } = {}) {
    const argv = [process.execPath, CLI, ...args];
    const [command = '', ...rest] = terminal
      ? ['script', '--quiet', '--return', '--command', `exec '${argv.join("' '")}'`, '/dev/null']
      : argv;
    this.child = spawn(command, rest, { cwd, env: { ...CLEAN_ENV, ...env } });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding('utf8').on('data', (text: string) => {
        this.output += text;
        this.child.emit('output');
      });
    }
    this.exitCode = once(this.child, 'close').then(([code]) => code);
  }

  async sees(text: string): Promise<void> {
    while (!this.output.includes(text)) {
      const next = await Promise.race([once(this.child, 'output'), this.exitCode]);
      if (!Array.isArray(next)) throw new Error(`no "${text}" in:\n${this.output}`);
    }
  }

  type(keys: string): void {
    this.child.stdin.write(keys);
  }
}
