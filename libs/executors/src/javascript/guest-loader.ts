import { readFileSync } from 'node:fs';
import type { QuickJSContext, QuickJSHandle, Scope } from 'quickjs-emscripten-core';
import { LIMITS } from '#contracts/limits';
import { packageFile } from '#contracts/package-file';
import { createHostFunctions } from './host-functions.js';
import { GUEST_MODULES, INSTALL_STUBS } from './stubs.js';

/** What a host function's caller gets, as JSON. */
export type HostAnswer<Value> = { value: Value } | { error: { name: string; message: string } };

/** Escapes make a request up to six times as long as the text in it. */
const MAX_REQUEST_LENGTH = 7 * LIMITS.codeHostCharacters;
/** A failed copy goes to address 0. A text of this length fits in the first KiB, which WebAssembly leaves unused. */
const HARMLESS_LENGTH = 340;

const sources = new Map<string, string>();

function sourceOf(name: string): string {
  if (!Object.hasOwn(GUEST_MODULES, name)) throw new Error(`there is no module "${name}"`);
  const source =
    sources.get(name) ?? readFileSync(packageFile(`dist/bin/javascript-guest/${name}.js`), 'utf8');
  sources.set(name, source);
  return source;
}

/** The number of characters in the texts that a value holds. */
function textLength(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 0;
  return Object.values(value).reduce((sum: number, item) => sum + textLength(item), 0);
}

/**
 * Returns QuickJS's out-of-memory error unless it has room for a text. The library that copies a text into QuickJS does
 * not check that it got the memory for it, and would write over other data.
 */
function checkRoomFor(context: QuickJSContext, text: string): { error: QuickJSHandle } | undefined {
  if (text.length < HARMLESS_LENGTH) return undefined;
  const result = context.evalCode(`void new ArrayBuffer(${Buffer.byteLength(text) + 1})`, 'reserve.js');
  if (result.error) return { error: result.error };
  result.dispose();
  return undefined;
}

function tooLong(): RangeError {
  return new RangeError(
    `a URL, or the text for a locale-dependent function, may have at most ${LIMITS.codeHostCharacters} characters`,
  );
}

/**
 * Makes the QuickJS function through which guest modules call the host functions. Only JSON text crosses, in either
 * direction, so a script cannot get hold of an object of the host. A timeout cannot interrupt Node's native code, so
 * the size of a request is limited.
 */
function newHostBridge(context: QuickJSContext): QuickJSHandle {
  const hostFunctions = createHostFunctions();
  const call = (request: QuickJSHandle): unknown => {
    if (context.typeof(request) !== 'string') throw new TypeError('the request must be text');
    if (
      context.getProp(request, 'length').consume((length) => context.getNumber(length)) > MAX_REQUEST_LENGTH
    )
      throw tooLong();
    const [name, ...args]: [keyof typeof hostFunctions, ...unknown[]] = JSON.parse(
      context.getString(request),
    );
    if (!Object.hasOwn(hostFunctions, name)) throw new TypeError('there is no such host function');
    if (textLength(args) > LIMITS.codeHostCharacters) throw tooLong();
    return Reflect.apply(hostFunctions[name], undefined, args);
  };
  return context.newFunction('callHost', (request) => {
    let answer: HostAnswer<unknown>;
    try {
      answer = { value: call(request) };
    } catch (error) {
      const { name, message } = error instanceof Error ? error : new Error(String(error));
      answer = { error: { name, message } };
    }
    const json = JSON.stringify(answer);
    return checkRoomFor(context, json) ?? context.newString(json);
  });
}

/** Installs the stubs of stubs.ts, and loads guest modules for them. The caller disposes of `scope`. */
export function installStubs(context: QuickJSContext, scope: Scope): void {
  let bridge: QuickJSHandle | undefined;
  const loadModule = context.newFunction('loadModule', (nameHandle) => {
    const name = context.getString(nameHandle);
    const source = sourceOf(name);
    const outOfMemory = checkRoomFor(context, source);
    if (outOfMemory) return outOfMemory;
    // The build wraps each module in a function that takes the bridge, and returns the module's exports.
    const wrapper = context.evalCode(source, `${name}.js`, { type: 'global', strict: true });
    if (wrapper.error) return wrapper;
    bridge ??= scope.manage(newHostBridge(context));
    return context.callFunction(scope.manage(wrapper.value), context.undefined, bridge);
  });
  const install = context.evalCode(INSTALL_STUBS, 'stubs.js', { type: 'global', strict: true }).unwrap();
  scope.manage(
    context.callFunction(scope.manage(install), context.undefined, scope.manage(loadModule)).unwrap(),
  );
}
