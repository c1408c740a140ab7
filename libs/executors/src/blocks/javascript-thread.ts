import { parentPort } from 'node:worker_threads';
import {
  type QuickJSContext,
  type QuickJSHandle,
  type QuickJSWASMModule,
  Scope,
  newQuickJSWASMModuleFromVariant,
  newVariant,
} from 'quickjs-emscripten-core';
import { LIMITS, formatBytes } from '#contracts/limits';
import { installStubs } from '../javascript/guest-loader.js';
import { buildPrelude } from '../javascript/prelude.js';
import { needsStubs } from '../javascript/stubs.js';

// The entry point of `JavaScriptExecutor`'s worker threads. The pool calls the default export once for each script.

export interface CodeJob {
  code: string;
  /** The argument of the script's function, as JSON. */
  input: string;
  id: number;
}

/** The message that a thread posts to the executor when a running script prints a line. */
export interface LogMessage {
  jobId: number;
  line: string;
}

/** The script's return value as JSON, or an error. `line` is the line of the script at which it threw. */
type CodeOutcome =
  { json: string } | { code: 'code_error' | 'limit_exceeded'; message: string; line?: number };

/** `lines` is the script's whole log, including the lines that were already posted as messages. */
export type CodeResult = CodeOutcome & { lines: string[] };

declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
};

const PAGE_BYTES = 65_536;
const INITIAL_MEMORY_BYTES = 16 * 1024 * 1024;
const SCRIPT_FILE_NAME = 'block.js';

// QuickJS takes the local time zone from this method, and has no setting for it. Scripts run in UTC, whatever the
// server's zone is. The change affects only this thread.
// oxlint-disable-next-line no-extend-native
Date.prototype.getTimezoneOffset = () => 0;

// QuickJS does not reliably enforce its own memory limit, so the WebAssembly memory is capped instead. A WebAssembly
// instance is far slower to create than a QuickJS runtime, so it is reused until it crashes or its memory grows.
let instance: { quickjs: QuickJSWASMModule; memory: { buffer: ArrayBuffer } } | undefined;

async function instantiate(): Promise<NonNullable<typeof instance>> {
  const memory = new WebAssembly.Memory({
    initial: INITIAL_MEMORY_BYTES / PAGE_BYTES,
    maximum: LIMITS.codeMemoryBytes / PAGE_BYTES,
  });
  const { default: variant } = await import('@jitl/quickjs-wasmfile-release-sync');
  const base = 'default' in variant ? variant.default : variant;
  return { quickjs: await newQuickJSWASMModuleFromVariant(newVariant(base, { wasmMemory: memory })), memory };
}

function outcomeOfException(context: QuickJSContext, handle: QuickJSHandle): CodeOutcome {
  const thrown: unknown = context.dump(handle);
  const { name, message, stack }: Record<string, unknown> = Object(thrown);
  const text =
    typeof message === 'string'
      ? `${typeof name === 'string' ? name : 'Error'}: ${message}`
      : `the code threw ${JSON.stringify(thrown)}`;
  const line =
    typeof stack === 'string' ? new RegExp(`${SCRIPT_FILE_NAME}:(\\d+)`).exec(stack)?.[1] : undefined;
  return {
    code: 'code_error',
    message: text.slice(0, 2000),
    line: line === undefined ? undefined : Number(line),
  };
}

/**
 * Collects the lines that a script prints, and drops the middle ones if there are too many. The first lines are also
 * posted to the executor as they are printed. Those messages may arrive after the job's result.
 */
class ScriptLog {
  private readonly head: string[] = [];
  private remainingHeadBytes = LIMITS.logBytes / 2;
  private tail = '';
  private droppedLength = 0;

  constructor(private readonly jobId: number) {}

  print(line: string): void {
    if (this.remainingHeadBytes > 0) {
      this.head.push(line);
      parentPort?.postMessage({ jobId: this.jobId, line } satisfies LogMessage, []);
    } else {
      this.tail += `${line}\n`;
    }
    this.remainingHeadBytes -= Buffer.byteLength(line) + 1;
    if (this.tail.length > LIMITS.logBytes) this.trimTail();
  }

  get lines(): string[] {
    this.trimTail();
    const cutNotice =
      this.droppedLength > 0 ? [`[the log is cut here: about ${this.droppedLength} bytes are left out]`] : [];
    return this.head.concat(cutNotice, this.tail.split('\n').slice(0, -1));
  }

  private trimTail(): void {
    const excess = Math.max(0, this.tail.length - LIMITS.logBytes / 2);
    this.droppedLength += excess;
    this.tail = this.tail.slice(excess);
  }
}

/** Runs a script in a new runtime. Every QuickJS handle is added to `scope`, which the caller disposes of. */
function evaluate(
  quickjs: QuickJSWASMModule,
  scope: Scope,
  { code, input }: CodeJob,
  scriptLog: ScriptLog,
): CodeOutcome {
  const runtime = scope.manage(quickjs.newRuntime({ maxStackSizeBytes: 1024 * 1024 }));
  const context = scope.manage(runtime.newContext());
  const hasStubs = needsStubs(code, input);
  if (hasStubs) installStubs(context, scope);
  const prelude = scope.manage(context.evalCode(buildPrelude(code, hasStubs), 'prelude.js').unwrap());
  const print = scope.manage(
    context.newFunction('print', (line) => scriptLog.print(String(JSON.parse(context.getString(line))))),
  );
  const callMain = scope.manage(context.callFunction(prelude, context.undefined, print).unwrap());

  const module = scope.manage(context.evalCode(code, SCRIPT_FILE_NAME, { type: 'module' }));
  if (module.error) return outcomeOfException(context, module.error);
  const inputJson = scope.manage(context.newString(input));
  const promise = scope.manage(
    context.callFunction(callMain, context.undefined, module.value, inputJson).unwrap(),
  );
  scope.manage(runtime.executePendingJobs());

  const state = context.getPromiseState(promise);
  if (state.type === 'pending')
    return { code: 'code_error', message: 'the code waits for a promise that nothing will settle' };
  if (state.type === 'rejected') return outcomeOfException(context, scope.manage(state.error));
  const json = context.getString(scope.manage(state.value));
  // The two extra characters allow for the quotes around a string.
  return json.length > LIMITS.outputBytes + 2
    ? { code: 'limit_exceeded', message: `the output is larger than ${formatBytes(LIMITS.outputBytes)}` }
    : { json };
}

function ranOutOfMemory(outcome: CodeOutcome, memoryBytes: number): boolean {
  if (!('message' in outcome)) return false;
  if (/out of memory/.test(outcome.message)) return true;
  // QuickJS may lack the memory even to create that error. What it throws then has no line number.
  const isUnexplained = outcome.code === 'code_error' && outcome.line === undefined;
  return isUnexplained && memoryBytes > LIMITS.codeMemoryBytes * 0.9;
}

export default async function runCode(job: CodeJob): Promise<CodeResult> {
  instance ??= await instantiate();
  const { quickjs, memory } = instance;
  const scope = new Scope();
  const scriptLog = new ScriptLog(job.id);
  let outcome: CodeOutcome;
  try {
    outcome = evaluate(quickjs, scope, job, scriptLog);
    if (memory.buffer.byteLength === INITIAL_MEMORY_BYTES) scope.dispose();
    else instance = undefined;
  } catch (error) {
    instance = undefined;
    outcome = { code: 'code_error', message: String(error) };
  }
  if (ranOutOfMemory(outcome, memory.buffer.byteLength))
    outcome = {
      code: 'code_error',
      message: `the code ran out of memory; it may use ${formatBytes(LIMITS.codeMemoryBytes)}`,
    };
  return { ...outcome, lines: scriptLog.lines };
}
