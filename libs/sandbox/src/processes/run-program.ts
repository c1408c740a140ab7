import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { Duplex, type Readable } from 'node:stream';
import type { Program, ProgramLaunch } from '../isolation/program.js';
import type { Sandbox } from '../isolation/sandbox.js';
import { killGroup } from './kill.js';
import { openInputFile, takePipe } from './pipes.js';
import { wrapWithWatchdog } from './watchdog.js';

const TERM_GRACE_MS = 5000;
/**
 * How long to wait for remaining output after the program exits. Without a sandbox, a process can leave its group and
 * keep the pipes open forever.
 */
const DRAIN_TIMEOUT_MS = 500;

/**
 * A program's input, and the callbacks for its output. If a callback throws, the program is killed and `runProgram`
 * rejects with that error.
 */
interface ProgramStreams {
  stdin: string;
  stdout(chunk: Buffer): void;
  stderr(chunk: Buffer): void;
  /** Receives what the program writes to descriptor 5, which is open only if this callback is set. */
  result?(chunk: Buffer): void;
}

export interface StopSignals {
  /** On abort, the program gets SIGTERM, and SIGKILL if it is still running after the grace period. */
  signal: AbortSignal;
  /** On abort, the program gets SIGKILL at once. */
  kill: AbortSignal;
}

const WATCHDOG_DESCRIPTOR = 3;
const RESULT_DESCRIPTOR = 5;

/** The callback for each of a program's outputs, in the order in which `runProgram` lists the outputs. */
const OUTPUT_CALLBACKS = ['stdout', 'stderr', 'result'] as const;

/** Spawns the process. `writers` are its stdout and stderr, and the host's copies are closed in any case. */
function spawnProgram(
  { argv: [command = '', ...args], env, cwd, inputs }: ProgramLaunch,
  streams: ProgramStreams,
  writers: number[],
) {
  const toClose = [...writers];
  try {
    const stdin = streams.stdin === '' ? 'ignore' : openInputFile(streams.stdin);
    if (stdin !== 'ignore') toClose.push(stdin);
    const stdio: (number | 'pipe' | 'ignore')[] = [stdin, ...writers];
    const piped = [WATCHDOG_DESCRIPTOR, ...inputs.keys(), ...(streams.result ? [RESULT_DESCRIPTOR] : [])];
    while (stdio.length <= Math.max(...piped)) stdio.push(piped.includes(stdio.length) ? 'pipe' : 'ignore');
    const child = spawn(command, args, { env, cwd, detached: true, stdio });
    const socketAt = (descriptor: number): Duplex | undefined => {
      const stream = child.stdio?.at(descriptor);
      return stream instanceof Duplex ? stream.on('error', () => undefined) : undefined;
    };
    for (const [descriptor, content] of inputs) socketAt(descriptor)?.resume().end(content);
    return { child, watchdog: socketAt(WATCHDOG_DESCRIPTOR), result: socketAt(RESULT_DESCRIPTOR) };
  } finally {
    for (const descriptor of toClose) closeSync(descriptor);
  }
}

/**
 * Runs a program until it exits, and then kills every process that it started. Returns the exit code, or 128 plus the
 * number of the signal that ended it. Rejects if `signal` was aborted.
 */
export async function runProgram(
  sandbox: Sandbox,
  program: Program,
  streams: ProgramStreams,
  { signal, kill }: StopSignals,
): Promise<number> {
  const launch = await sandbox.prepareProgram({ ...program, argv: wrapWithWatchdog(program.argv) });
  const pipes = [await takePipe(), await takePipe()];
  const outputs: Readable[] = pipes.map(
    ({ reader }) => new Socket({ fd: reader, readable: true, writable: false }),
  );
  const finished = new AbortController();
  const timers: NodeJS.Timeout[] = [];
  try {
    const { child, watchdog, result } = spawnProgram(
      launch,
      streams,
      pipes.map(({ writer }) => writer),
    );
    let callbackFailure: { error: unknown } | undefined;
    const killProgram = (): void => {
      watchdog?.destroy();
      killGroup(child);
    };
    const terminate = (): void => {
      watchdog?.write('\n');
      timers.push(setTimeout(killProgram, TERM_GRACE_MS));
    };
    if (signal.aborted || kill.aborted) killProgram();
    signal.addEventListener('abort', terminate, { signal: finished.signal });
    kill.addEventListener('abort', killProgram, { signal: finished.signal });

    if (result) outputs.push(result);
    const drained = outputs.map((output, index) => {
      const callback = OUTPUT_CALLBACKS[index] ?? 'result';
      output.on('data', (chunk: Buffer) => {
        try {
          if (!callbackFailure) streams[callback]?.(chunk);
        } catch (error) {
          callbackFailure = { error };
          killProgram();
        }
      });
      return new Promise((resolve) => output.on('close', resolve).on('error', resolve));
    });
    await once(child, 'exit');
    killProgram();
    // The timeout waits one more turn of the event loop, so that a host that was blocked still reads pending output.
    await Promise.race([
      Promise.all(drained),
      new Promise((resolve) => timers.push(setTimeout(setImmediate, DRAIN_TIMEOUT_MS, resolve))),
    ]);
    if (callbackFailure) throw callbackFailure.error;
    signal.throwIfAborted();
    return child.exitCode ?? 128 + constants.signals[child.signalCode ?? 'SIGKILL'];
  } finally {
    finished.abort();
    for (const timer of timers) clearTimeout(timer);
    for (const output of outputs) output.destroy();
  }
}
