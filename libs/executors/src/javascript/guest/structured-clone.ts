// `structuredClone` of the HTML Standard.

import { requireArguments, tagOf } from './web-idl.js';

/** The parts of ES2024's `ArrayBuffer` that are needed here. QuickJS has them. */
interface ResizableBuffer extends ArrayBuffer {
  readonly detached?: boolean;
  readonly resizable?: boolean;
  readonly maxByteLength?: number;
  transfer?(): ArrayBuffer;
}

const ERROR_TYPES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
/** The objects whose state a copy cannot have. */
const UNCLONEABLE_TAG =
  /^(Promise|Weak(Map|Set|Ref)|FinalizationRegistry|Symbol|(Async)?Generator|.*Iterator.*|URL|URLSearchParams|Text(En|De)coder)$/;

function cannotClone(what: string): Error {
  return new DOMException(`${what} could not be cloned`, 'DataCloneError');
}

function copyBuffer(buffer: ResizableBuffer): ArrayBuffer {
  if (buffer.detached) throw cannotClone('a detached ArrayBuffer');
  const options = buffer.resizable ? { maxByteLength: buffer.maxByteLength } : undefined;
  const copy: ArrayBuffer = Reflect.construct(ArrayBuffer, [buffer.byteLength, options]);
  new Uint8Array(copy).set(new Uint8Array(buffer));
  return copy;
}

function defineValue(owner: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(owner, key, { value, enumerable, writable: true, configurable: true });
}

function copyError(error: Error): Error {
  const copy =
    error instanceof DOMException
      ? new DOMException(error.message, error.name)
      : new (ERROR_TYPES.find(({ name }) => name === error.name) ?? Error)();
  if (Object.hasOwn(error, 'message')) defineValue(copy, 'message', error.message, false);
  defineValue(copy, 'stack', error.stack, false);
  return copy;
}

/** One call of `structuredClone`. It remembers its copies, so that shared parts and cycles stay as they are. */
class Cloner {
  readonly #copies = new Map<object, object>();

  clone(value: unknown): unknown {
    if (typeof value === 'function' || typeof value === 'symbol') throw cannotClone(`a ${typeof value}`);
    if (typeof value !== 'object' || value === null) return value;
    const known = this.#copies.get(value);
    if (known) return known;
    const whole = this.#copyWhole(value);
    const copy = whole ?? createEmpty(value);
    this.#copies.set(value, copy);
    if (!whole) this.#fill(copy, value);
    return copy;
  }

  /** Copies an object that cannot contain itself. Returns undefined for any other. */
  #copyWhole(value: object): object | undefined {
    if (value instanceof Date) return new Date(value.getTime());
    if (value instanceof RegExp) return new RegExp(value.source, value.flags);
    if (value instanceof ArrayBuffer) return copyBuffer(value);
    // A copy would share its memory with the original.
    if (value instanceof SharedArrayBuffer) return value;
    if (ArrayBuffer.isView(value)) {
      const length = 'length' in value ? value.length : value.byteLength;
      const type = Reflect.get(globalThis, tagOf(value));
      return Reflect.construct(type, [this.clone(value.buffer), value.byteOffset, length]);
    }
    const isBoxed = [Boolean, Number, String, BigInt].some((type) => value instanceof type);
    return isBoxed ? Object(value.valueOf()) : undefined;
  }

  #fill(copy: object, value: object): void {
    if (value instanceof Map && copy instanceof Map) {
      for (const [key, item] of Array.from(value)) copy.set(this.clone(key), this.clone(item));
    } else if (value instanceof Set && copy instanceof Set) {
      for (const item of Array.from(value)) copy.add(this.clone(item));
    } else if (value instanceof Error) {
      if (Object.hasOwn(value, 'cause')) defineValue(copy, 'cause', this.clone(value.cause), false);
    } else {
      // A getter may delete a later property. Assigning would take a key of `__proto__` for the prototype.
      for (const key of Object.keys(value))
        if (Object.hasOwn(value, key)) defineValue(copy, key, this.clone(Reflect.get(value, key)), true);
    }
  }
}

function createEmpty(value: object): object {
  if (Array.isArray(value)) return Object.assign([], { length: value.length });
  if (value instanceof Map) return new Map();
  if (value instanceof Set) return new Set();
  if (value instanceof Error) return copyError(value);
  if (Symbol.toStringTag in value && UNCLONEABLE_TAG.test(tagOf(value)))
    throw cannotClone(`a ${tagOf(value)}`);
  return {};
}

export function structuredClone(
  ...args: [value?: unknown, options?: { transfer?: Iterable<unknown> }]
): unknown {
  requireArguments('structuredClone', args, 1);
  const [value, options] = args;
  const transferred = new Set<ResizableBuffer>();
  for (const item of options?.transfer ?? []) {
    if (!(item instanceof ArrayBuffer) || transferred.has(item) || Reflect.get(item, 'detached'))
      throw new DOMException('transfer must list ArrayBuffers that are in use, each once', 'DataCloneError');
    transferred.add(item);
  }
  const copy = new Cloner().clone(value);
  for (const buffer of transferred) buffer.transfer?.();
  return copy;
}
