import { type ChildProcess, execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

const SOURCE = 'bench/langgraph';
const INSTALLED = resolve('node_modules/.cache/pinrun-peer');

export interface Order {
  work: 'chain' | 'fan' | 'model';
  size: number;
  runs: number;
  atOnce: number;
}

function lockIn(directory: string): string {
  return existsSync(join(directory, 'node_modules')) || directory === SOURCE
    ? readFileSync(join(directory, 'package-lock.json'), 'utf8')
    : '';
}

/** Installs and type-checks the peer, which is no dependency of Pinrun. */
export function installPeer(): void {
  const isCurrent = lockIn(INSTALLED) === lockIn(SOURCE);
  cpSync(SOURCE, INSTALLED, { recursive: true });
  if (!isCurrent)
    execFileSync('npm', ['ci', '--ignore-scripts', '--loglevel=error'], {
      cwd: INSTALLED,
      stdio: ['ignore', 2, 2],
    });
  // Without a copy of its own it finds Pinrun's, so both run on one build of SQLite.
  rmSync(join(INSTALLED, 'node_modules/better-sqlite3'), { recursive: true, force: true });
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', INSTALLED], {
    stdio: ['ignore', 2, 2],
  });
}

export class Peer {
  private constructor(private readonly child: ChildProcess) {}

  static async start(directory: string, synchronous: 'FULL' | 'default', modelUrl: string): Promise<Peer> {
    const child = fork(
      join(INSTALLED, 'graphs.js'),
      [join(directory, `${synchronous}.db`), synchronous, modelUrl],
      { env: {}, execArgv: ['--no-warnings'] },
    );
    await once(child, 'message');
    return new Peer(child);
  }

  /** Gives the milliseconds that the work took, or the size of its store. */
  async ask(order: Order | 'bytes'): Promise<number> {
    this.child.send(order);
    return (await once(this.child, 'message'))[0];
  }

  stop(): void {
    this.child.kill();
  }
}
