import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { type BlockResult, Failure, type Json, messageOf, parseJson } from '#contracts';
import { packageFile } from '#contracts/package-file';
import type { Script, TaskOf } from '#language';
import { FairSemaphore } from '#capacity';
import { type Attempt, type Executor, logTo } from '../executor.js';
import type { CodeJob, CodeResult, LogMessage } from './javascript-thread.js';

// At least four, even on a machine with fewer cores, so that a few infinite loops do not block every other script.
const THREAD_COUNT = Math.max(4, availableParallelism());

function describeLocation({ file, firstLine }: Script, line: number | undefined): string {
  return line === undefined ? '' : ` (line ${line} of the code, ${file}:${firstLine + line - 1})`;
}

/**
 * Executes `code` blocks that are written in JavaScript. It runs each script in QuickJS, on a pool of worker threads
 * (see javascript-thread.ts). An abort terminates the thread, so it stops even an infinite loop.
 */
export class JavaScriptExecutor implements Executor<'javascript'> {
  readonly queue = new FairSemaphore(THREAD_COUNT);
  readonly toolQueue = new FairSemaphore(THREAD_COUNT);
  /** By job id, the function that receives the lines which a running script prints. */
  private readonly logListeners = new Map<number, (line: string) => void>();
  private lastJobId = 0;
  private pool: Promise<Piscina<CodeJob, CodeResult>> | undefined;

  inputToModerate({ input }: TaskOf<'javascript'>): Json {
    return input;
  }

  async run({ script, input }: TaskOf<'javascript'>, attempt: Attempt): Promise<BlockResult> {
    const pool = await (this.pool ??= this.startPool());
    const id = ++this.lastJobId;
    const log = logTo(attempt);
    let loggedCount = 0;
    this.logListeners.set(id, (line) => {
      loggedCount++;
      log([line]);
    });
    const outcome = await pool
      .run({ code: script.text, input: JSON.stringify(input), id }, { signal: attempt.signal })
      .catch((error: unknown) =>
        Promise.reject(new Failure('worker_lost', `the thread that ran the code ended: ${messageOf(error)}`)),
      )
      .finally(() => this.logListeners.delete(id));
    // The result holds the whole log, of which only the first lines may have been streamed.
    if (outcome.lines.length > loggedCount) log(outcome.lines.slice(loggedCount));
    if ('json' in outcome) return { output: parseJson(outcome.json) };
    throw new Failure(outcome.code, outcome.message + describeLocation(script, outcome.line));
  }

  async close(): Promise<void> {
    await (await this.pool)?.destroy();
  }

  private async startPool(): Promise<Piscina<CodeJob, CodeResult>> {
    const { Piscina } = await import('piscina');
    const pool = new Piscina<CodeJob, CodeResult>({
      filename: packageFile('dist/bin/javascript-thread.js'),
      minThreads: 0,
      maxThreads: THREAD_COUNT,
      idleTimeout: 10_000,
      env: {},
      execArgv: [],
      recordTiming: false,
      // QuickJS limits its own stack, but its calls use far more of the thread's stack than that limit counts.
      resourceLimits: { stackSizeMb: 64 },
    });
    return pool.on('message', ({ jobId, line }: LogMessage) => this.logListeners.get(jobId)?.(line));
  }
}
