import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { Duplex, type Readable } from 'node:stream';
import { killGroup } from './kill.js';
import { inputFile, takePipe } from './pipes.js';
import type { Program, ProgramLaunch } from '../isolation/program.js';
import type { Sandbox } from '../isolation/sandbox.js';
import { tethered } from './watchdog.js';

const TERM_GRACE_MS = 5000;
/** Without a sandbox, a process can leave its group and keep the pipes open for good. */
const DRAIN_MS = 500;

/** Each of these may throw, which kills the program. */
interface Streams {
  stdin: string;
  stdout(chunk: Buffer): void;
  stderr(chunk: Buffer): void;
  /** Descriptor 5. */
  result?(chunk: Buffer): void;
}

export interface Stops {
  /** SIGTERM, and SIGKILL if it has not ended some seconds later. */
  signal: AbortSignal;
  kill: AbortSignal;
}

const [TETHER_DESCRIPTOR, RESULT_DESCRIPTOR] = [3, 5];

function start(
  { argv: [command = '', ...args], env, cwd, inputs }: ProgramLaunch,
  streams: Streams,
  writers: number[],
) {
  const toClose = [...writers];
  try {
    const stdin = streams.stdin === '' ? 'ignore' : inputFile(streams.stdin);
    if (stdin !== 'ignore') toClose.push(stdin);
    const stdio: (number | 'pipe' | 'ignore')[] = [stdin, ...writers];
    const piped = [TETHER_DESCRIPTOR, ...inputs.keys(), ...(streams.result ? [RESULT_DESCRIPTOR] : [])];
    while (stdio.length <= Math.max(...piped)) stdio.push(piped.includes(stdio.length) ? 'pipe' : 'ignore');
    const child = spawn(command, args, { env, cwd, detached: true, stdio });
    const socketAt = (descriptor: number): Duplex | undefined => {
      const stream = child.stdio?.at(descriptor);
      return stream instanceof Duplex ? stream.on('error', () => undefined) : undefined;
    };
    for (const [descriptor, content] of inputs) socketAt(descriptor)?.resume().end(content);
    return { child, tether: socketAt(TETHER_DESCRIPTOR), result: socketAt(RESULT_DESCRIPTOR) };
  } finally {
    for (const descriptor of toClose) closeSync(descriptor);
  }
}

/** Runs a program to its end, and gives its exit code. All that it started ends with it. */
export async function runProgram(
  sandbox: Sandbox,
  program: Program,
  streams: Streams,
  { signal, kill }: Stops,
): Promise<number> {
  const launch = await sandbox.confine({ ...program, argv: tethered(program.argv) });
  const pipes = [await takePipe(), await takePipe()];
  const outputs: Readable[] = pipes.map(
    ({ reader }) => new Socket({ fd: reader, readable: true, writable: false }),
  );
  const over = new AbortController();
  const timers: NodeJS.Timeout[] = [];
  try {
    const { child, tether, result } = start(
      launch,
      streams,
      pipes.map(({ writer }) => writer),
    );
    let fault: { error: unknown } | undefined;
    const end = (): void => {
      tether?.destroy();
      killGroup(child);
    };
    const terminate = (): void => {
      tether?.write('\n');
      timers.push(setTimeout(end, TERM_GRACE_MS));
    };
    if (signal.aborted || kill.aborted) end();
    signal.addEventListener('abort', terminate, { signal: over.signal });
    kill.addEventListener('abort', end, { signal: over.signal });

    if (result) outputs.push(result);
    const drained = outputs.map((output, index) => {
      output.on('data', (chunk: Buffer) => {
        try {
          if (!fault) streams[index === 0 ? 'stdout' : index === 1 ? 'stderr' : 'result']?.(chunk);
        } catch (error) {
          fault = { error };
          end();
        }
      });
      return new Promise((resolve) => output.on('close', resolve).on('error', resolve));
    });
    await once(child, 'exit');
    end();
    // After one more turn of the event loop, so that a host that was held up still reads what is there.
    await Promise.race([
      Promise.all(drained),
      new Promise((resolve) => timers.push(setTimeout(setImmediate, DRAIN_MS, resolve))),
    ]);
    if (fault) throw fault.error;
    signal.throwIfAborted();
    return child.exitCode ?? 128 + constants.signals[child.signalCode ?? 'SIGKILL'];
  } finally {
    over.abort();
    for (const timer of timers) clearTimeout(timer);
    for (const output of outputs) output.destroy();
  }
}
