import { availableParallelism } from 'node:os';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import PQueue from 'p-queue';
import type { Piscina } from 'piscina';
import { type BlockResult, Failure, messageOf, parseJson } from '#contracts';
import type { Script } from '#language';
import type { CodeJob, CodeOutcome } from './javascript-thread.js';
import type { Attempt, Executor, TaskOf } from './executor.js';

// More than a small machine has cores, so that a few endless loops do not hold up every other script.
const THREADS = Math.max(4, availableParallelism());

function where({ file, firstLine }: Script, line: number | undefined): string {
  return line === undefined ? '' : ` (line ${line} of the code, ${file}:${firstLine + line - 1})`;
}

/** Runs JavaScript in QuickJS, on threads of its own. An abort ends the thread, whatever the script is doing. */
export class JavaScriptExecutor implements Executor<'javascript'> {
  readonly lane = new PQueue({ concurrency: THREADS });
  private pool: Promise<Piscina<CodeJob, CodeOutcome>> | undefined;

  async run({ script, input }: TaskOf<'javascript'>, attempt: Attempt): Promise<BlockResult> {
    const pool = await (this.pool ??= this.startPool());
    const { port1: logs, port2: port } = new MessageChannel();
    const log = (line: string): void => attempt.observe({ type: 'node.log', payload: { lines: [line] } });
    logs.on('message', log);
    let outcome: CodeOutcome;
    try {
      outcome = await pool.run(
        { code: script.text, input: JSON.stringify(input), port },
        { signal: attempt.signal, transferList: [port] },
      );
    } catch (error) {
      throw new Failure('worker_lost', `the thread that ran the code ended: ${messageOf(error)}`);
    } finally {
      for (let left = receiveMessageOnPort(logs); left; left = receiveMessageOnPort(logs))
        log(String(left.message));
      logs.close();
    }
    if ('json' in outcome) return { output: parseJson(outcome.json) };
    throw new Failure(outcome.code, outcome.message + where(script, outcome.line));
  }

  async close(): Promise<void> {
    await (await this.pool)?.destroy();
  }

  private async startPool(): Promise<Piscina<CodeJob, CodeOutcome>> {
    const { Piscina } = await import('piscina');
    return new Piscina({
      filename: new URL('javascript-thread.js', import.meta.url).href,
      minThreads: 0,
      maxThreads: THREADS,
      idleTimeout: 10_000,
      env: {},
      execArgv: [],
      recordTiming: false,
      // QuickJS checks its own stack, but its frames take far more of the thread's than it can see.
      resourceLimits: { stackSizeMb: 64 },
    });
  }
}
