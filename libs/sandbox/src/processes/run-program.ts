import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { Duplex, type Readable } from 'node:stream';
import * as z from 'zod';
import { type Failure, parseJson } from '#contracts';
import type { Program, ProgramLaunch } from '../isolation/program.js';
import type { Sandbox } from '../isolation/sandbox.js';
import { limitCommands } from '../limits/kernel-limits.js';
import { type ProcessTree, openSandboxTree, openSessionTree } from '../limits/process-tree.js';
import { ScriptMonitor } from '../limits/script-monitor.js';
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

export interface ProgramExit {
  /** The exit code, or 128 plus the number of the signal that ended the program. */
  exitCode: number;
  /** Takes the error message of a program that failed. Returns a `Failure` if a limit was the cause. */
  explainError: (errorText: string) => Failure | undefined;
}

const WATCHDOG_DESCRIPTOR = 3;
const RESULT_DESCRIPTOR = 5;

/** Shell commands that tell the host that the sandbox is set up, and wait until the monitor is watching it. */
const WAIT_FOR_MONITOR = `echo >&${WATCHDOG_DESCRIPTOR} && read -r _ <&${WATCHDOG_DESCRIPTOR} || exit`;

const sandboxInfoSchema = z.object({ 'child-pid': z.number() });

/** The callback for each of a program's outputs, in the order in which `runProgram` lists the outputs. */
const OUTPUT_CALLBACKS = ['stdout', 'stderr', 'result'] as const;

/** Reads bubblewrap's flat JSON object. The stream may never end: a wrapper around bubblewrap would hold it open. */
function readSandboxInfo(stream: Readable): Promise<string> {
  let info = '';
  return new Promise((resolve) =>
    stream.on('data', (chunk: Buffer) => {
      info += chunk.toString();
      if (info.includes('}')) resolve(info);
    }),
  );
}

/** Spawns the process. `writers` are its stdout and stderr, and the host's copies are closed in any case. */
function spawnProgram(
  { argv: [command = '', ...args], env, cwd, inputs, sandbox }: ProgramLaunch,
  streams: ProgramStreams,
  writers: number[],
) {
  const toClose = [...writers];
  try {
    const stdin = streams.stdin === '' ? 'ignore' : openInputFile(streams.stdin);
    if (stdin !== 'ignore') toClose.push(stdin);
    const stdio: (number | 'pipe' | 'ignore')[] = [stdin, ...writers];
    const piped = [WATCHDOG_DESCRIPTOR, ...inputs.keys(), ...(streams.result ? [RESULT_DESCRIPTOR] : [])];
    if (sandbox) piped.push(sandbox.infoDescriptor);
    while (stdio.length <= Math.max(...piped)) stdio.push(piped.includes(stdio.length) ? 'pipe' : 'ignore');
    const child = spawn(command, args, { env, cwd, detached: true, stdio });
    const socketAt = (descriptor: number): Duplex | undefined => {
      const stream = child.stdio?.at(descriptor);
      return stream instanceof Duplex ? stream.on('error', () => undefined) : undefined;
    };
    for (const [descriptor, content] of inputs) socketAt(descriptor)?.resume().end(content);
    const info = sandbox && socketAt(sandbox.infoDescriptor);
    return {
      child,
      watchdog: socketAt(WATCHDOG_DESCRIPTOR),
      result: socketAt(RESULT_DESCRIPTOR),
      sandboxInfo: info && readSandboxInfo(info),
    };
  } finally {
    for (const descriptor of toClose) closeSync(descriptor);
  }
}

/** `sandboxInfo` is what bubblewrap has reported, and `pid` is the id of the spawned process. */
function openProcessTree({ sandbox }: ProgramLaunch, pid: number, sandboxInfo = ''): ProcessTree {
  if (!sandbox) return openSessionTree(pid);
  return openSandboxTree(sandboxInfoSchema.parse(parseJson(sandboxInfo))['child-pid'], sandbox.ramDisks);
}

/**
 * Runs a program until it exits, and then kills every process that it started. Rejects if `signal` was aborted, and
 * with a `Failure` if the program passes one of its limits.
 */
export async function runProgram(
  sandbox: Sandbox,
  program: Program,
  streams: ProgramStreams,
  { signal, kill }: StopSignals,
): Promise<ProgramExit> {
  const kernelLimits = await sandbox.findKernelLimits();
  const setup = `${limitCommands(kernelLimits, program.limits)}; ${WAIT_FOR_MONITOR}`;
  const launch = await sandbox.prepareProgram({ ...program, argv: wrapWithWatchdog(program.argv, setup) });
  const pipes = [await takePipe(), await takePipe()];
  const outputs: Readable[] = pipes.map(
    ({ reader }) => new Socket({ fd: reader, readable: true, writable: false }),
  );
  const finished = new AbortController();
  const timers: NodeJS.Timeout[] = [];
  try {
    const { child, watchdog, result, sandboxInfo } = spawnProgram(
      launch,
      streams,
      pipes.map(({ writer }) => writer),
    );
    let failure: { error: unknown } | undefined;
    let hasStarted = false;
    const killProgram = (): void => {
      watchdog?.destroy();
      killGroup(child);
    };
    const fail = (error: unknown): void => {
      failure ??= { error };
      killProgram();
    };
    const terminate = (): void => {
      if (!hasStarted) return killProgram();
      watchdog?.write('\n');
      timers.push(setTimeout(killProgram, TERM_GRACE_MS));
    };
    if (signal.aborted || kill.aborted) killProgram();
    signal.addEventListener('abort', terminate, { signal: finished.signal });
    kill.addEventListener('abort', killProgram, { signal: finished.signal });

    const monitor = new ScriptMonitor(program.limits, program.workspace, fail);
    const start = async (pid: number): Promise<void> => {
      const info = await sandboxInfo;
      await monitor.start(() => openProcessTree(launch, pid, info));
      hasStarted = true;
      watchdog?.write('\n');
    };
    const { pid } = child;
    if (pid !== undefined) watchdog?.once('data', () => void start(pid).catch(fail));

    if (result) outputs.push(result);
    const drained = outputs.map((output, index) => {
      const callback = OUTPUT_CALLBACKS[index] ?? 'result';
      output.on('data', (chunk: Buffer) => {
        try {
          if (!failure) streams[callback]?.(chunk);
        } catch (error) {
          fail(error);
        }
      });
      return new Promise((resolve) => output.on('close', resolve).on('error', resolve));
    });
    await once(child, 'exit').catch(fail);
    killProgram();
    await monitor.finish().catch(fail);
    // The timeout waits one more turn of the event loop, so that a host that was blocked still reads pending output.
    await Promise.race([
      Promise.all(drained),
      new Promise((resolve) => timers.push(setTimeout(setImmediate, DRAIN_TIMEOUT_MS, resolve))),
    ]);
    if (failure) throw failure.error;
    signal.throwIfAborted();
    return {
      exitCode: child.exitCode ?? 128 + constants.signals[child.signalCode ?? 'SIGKILL'],
      explainError: (errorText) =>
        kernelLimits.hasRamDiskSize ? monitor.explainError(errorText) : undefined,
    };
  } finally {
    finished.abort();
    for (const timer of timers) clearTimeout(timer);
    for (const output of outputs) output.destroy();
  }
}
