import { availableParallelism } from 'node:os';
import PQueue from 'p-queue';
import type { Piscina } from 'piscina';
import { type BlockResult, Failure, type Json, messageOf, parseJson } from '#contracts';
import { packageFile } from '#contracts/package-file';
import type { Script, TaskOf } from '#language';
import { type Attempt, type Executor, logTo } from '../executor.js';
import type { CodeJob, CodeResult, Printed } from './javascript-thread.js';

// More than a small machine has cores, so that a few endless loops do not hold up every other script.
const THREADS = Math.max(4, availableParallelism());

function where({ file, firstLine }: Script, line: number | undefined): string {
  return line === undefined ? '' : ` (line ${line} of the code, ${file}:${firstLine + line - 1})`;
}

/** Runs JavaScript in QuickJS, on threads of its own. An abort ends the thread, whatever the script is doing. */
export class JavaScriptExecutor implements Executor<'javascript'> {
  readonly queue = new PQueue({ concurrency: THREADS });
  private readonly printers = new Map<number, (line: string) => void>();
  private lastJob = 0;
  private pool: Promise<Piscina<CodeJob, CodeResult>> | undefined;

  inputToModerate({ input }: TaskOf<'javascript'>): Json {
    return input;
  }

  async run({ script, input }: TaskOf<'javascript'>, attempt: Attempt): Promise<BlockResult> {
    const pool = await (this.pool ??= this.startPool());
    const id = ++this.lastJob;
    const log = logTo(attempt);
    let logged = 0;
    this.printers.set(id, (line) => ++logged && log([line]));
    const outcome = await pool
      .run({ code: script.text, input: JSON.stringify(input), id }, { signal: attempt.signal })
      .catch((error: unknown) =>
        Promise.reject(new Failure('worker_lost', `the thread that ran the code ended: ${messageOf(error)}`)),
      )
      .finally(() => this.printers.delete(id));
    if (outcome.lines.length > logged) log(outcome.lines.slice(logged));
    if ('json' in outcome) return { output: parseJson(outcome.json) };
    throw new Failure(outcome.code, outcome.message + where(script, outcome.line));
  }

  async close(): Promise<void> {
    await (await this.pool)?.destroy();
  }

  private async startPool(): Promise<Piscina<CodeJob, CodeResult>> {
    const { Piscina } = await import('piscina');
    const pool = new Piscina<CodeJob, CodeResult>({
      filename: packageFile('dist/bin/javascript-thread.js'),
      minThreads: 0,
      maxThreads: THREADS,
      idleTimeout: 10_000,
      env: {},
      execArgv: [],
      recordTiming: false,
      // QuickJS checks its own stack, but its frames take far more of the thread's than it can see.
      resourceLimits: { stackSizeMb: 64 },
    });
    return pool.on('message', ({ job, line }: Printed) => this.printers.get(job)?.(line));
  }
}
