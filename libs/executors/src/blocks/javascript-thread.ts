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

export interface CodeJob {
  code: string;
  /** As JSON. */
  input: string;
  id: number;
}

export interface Printed {
  job: number;
  line: string;
}

type CodeOutcome =
  { json: string } | { code: 'code_error' | 'limit_exceeded'; message: string; line?: number };

export type CodeResult = CodeOutcome & { lines: string[] };

declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
};

const PAGE_BYTES = 65_536;
const FIRST_BYTES = 16 * 1024 * 1024;
const FILE = 'block.js';

/** Runs inside QuickJS: gives the script a console, and gives back the function that calls it. */
const PRELUDE = `(print) => {
  const { stringify, parse } = JSON;
  const show = (value) => {
    try {
      return typeof value === 'object' && !(value instanceof Error) ? stringify(value) : String(value);
    } catch {
      return String(value);
    }
  };
  const log = (...values) => print(stringify(values.map(show).join(' ').slice(0, ${LIMITS.logBytes})));
  globalThis.console = { log, info: log, warn: log, error: log, debug: log };
  const finite = (key, value) => {
    if (typeof value === 'number' && !isFinite(value)) throw new TypeError('the result holds ' + value + ', which JSON cannot carry');
    if (value instanceof Map || value instanceof Set) throw new TypeError('the result holds a Map or a Set; return an object or an array');
    return value;
  };
  return async (module, input) => {
    const main = (await module).default;
    if (typeof main !== 'function') throw new TypeError('the default export must be a function');
    return stringify(await main(parse(input)), finite) ?? 'null';
  };
}`;

// QuickJS's own memory limit does not hold, so the cap is on the WebAssembly memory itself. An instance costs far
// more than a runtime, and is kept for as long as it is sound and has not grown.
let instance: { quickjs: QuickJSWASMModule; memory: { buffer: ArrayBuffer } } | undefined;

async function instantiate(): Promise<NonNullable<typeof instance>> {
  const memory = new WebAssembly.Memory({
    initial: FIRST_BYTES / PAGE_BYTES,
    maximum: LIMITS.codeMemoryBytes / PAGE_BYTES,
  });
  const { default: variant } = await import('@jitl/quickjs-wasmfile-release-sync');
  const base = 'default' in variant ? variant.default : variant;
  return { quickjs: await newQuickJSWASMModuleFromVariant(newVariant(base, { wasmMemory: memory })), memory };
}

function describeThrown(context: QuickJSContext, handle: QuickJSHandle): CodeOutcome {
  const thrown: unknown = context.dump(handle);
  const { name, message, stack }: Record<string, unknown> = Object(thrown);
  const text =
    typeof message === 'string'
      ? `${typeof name === 'string' ? name : 'Error'}: ${message}`
      : `the code threw ${JSON.stringify(thrown)}`;
  const line = typeof stack === 'string' ? new RegExp(`${FILE}:(\\d+)`).exec(stack)?.[1] : undefined;
  return {
    code: 'code_error',
    message: text.slice(0, 2000),
    line: line === undefined ? undefined : Number(line),
  };
}

/** Keeps the first and the last lines. The first are also sent as they come, on a channel that may lag. */
class Printer {
  private readonly head: string[] = [];
  private room = LIMITS.logBytes / 2;
  private tail = '';
  private dropped = 0;

  constructor(private readonly job: number) {}

  print(line: string): void {
    if (this.room <= 0) this.tail += `${line}\n`;
    else if (this.head.push(line)) parentPort?.postMessage({ job: this.job, line } satisfies Printed, []);
    this.room -= Buffer.byteLength(line) + 1;
    if (this.tail.length > LIMITS.logBytes) this.trim();
  }

  get lines(): string[] {
    this.trim();
    const cut = this.dropped > 0 ? [`[the log is cut here: about ${this.dropped} bytes are left out]`] : [];
    return this.head.concat(cut, this.tail.split('\n').slice(0, -1));
  }

  private trim(): void {
    const excess = Math.max(0, this.tail.length - LIMITS.logBytes / 2);
    this.dropped += excess;
    this.tail = this.tail.slice(excess);
  }
}

function evaluate(
  quickjs: QuickJSWASMModule,
  scope: Scope,
  { code, input }: CodeJob,
  printer: Printer,
): CodeOutcome {
  const runtime = scope.manage(quickjs.newRuntime({ maxStackSizeBytes: 1024 * 1024 }));
  const context = scope.manage(runtime.newContext());
  const prelude = scope.manage(context.evalCode(PRELUDE, 'prelude.js').unwrap());
  const call = scope.manage(
    context
      .callFunction(
        prelude,
        context.undefined,
        scope.manage(
          context.newFunction('print', (line) => printer.print(String(JSON.parse(context.getString(line))))),
        ),
      )
      .unwrap(),
  );

  const module = scope.manage(context.evalCode(code, FILE, { type: 'module' }));
  if (module.error) return describeThrown(context, module.error);
  const promise = scope.manage(
    context
      .callFunction(call, context.undefined, module.value, scope.manage(context.newString(input)))
      .unwrap(),
  );
  scope.manage(runtime.executePendingJobs());

  const state = context.getPromiseState(promise);
  if (state.type === 'pending')
    return { code: 'code_error', message: 'the code waits for a promise that nothing will settle' };
  if (state.type === 'rejected') return describeThrown(context, scope.manage(state.error));
  const json = context.getString(scope.manage(state.value));
  return json.length > LIMITS.outputBytes + 2
    ? { code: 'limit_exceeded', message: `the output is larger than ${formatBytes(LIMITS.outputBytes)}` }
    : { json };
}

export default async function runCode(job: CodeJob): Promise<CodeResult> {
  const { quickjs, memory } = (instance ??= await instantiate());
  const scope = new Scope();
  const printer = new Printer(job.id);
  let outcome: CodeOutcome;
  try {
    outcome = evaluate(quickjs, scope, job, printer);
    if (memory.buffer.byteLength === FIRST_BYTES) scope.dispose();
    else instance = undefined;
  } catch (error) {
    instance = undefined;
    outcome = { code: 'code_error', message: String(error) };
  }
  // Out of memory, QuickJS may be unable even to make the error that says so.
  const starved =
    'message' in outcome &&
    (/out of memory/.test(outcome.message) ||
      (outcome.line === undefined &&
        outcome.code === 'code_error' &&
        memory.buffer.byteLength > LIMITS.codeMemoryBytes * 0.9));
  if (starved)
    outcome = {
      code: 'code_error',
      message: `the code ran out of memory; it may use ${formatBytes(LIMITS.codeMemoryBytes)}`,
    };
  return { ...outcome, lines: printer.lines };
}
