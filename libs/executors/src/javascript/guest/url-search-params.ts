// `URLSearchParams` of the URL Standard.

import { requireArguments, setTag, toWellFormedText } from './web-idl.js';

type Pair = [name: string, value: string];

function decodeEscapes(escapes: string): string {
  const bytes = Uint8Array.from(escapes.slice(1).split('%'), (hex) => Number.parseInt(hex, 16));
  return new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes);
}

function decode(text: string): string {
  const spaced = text.replaceAll('+', ' ');
  try {
    return decodeURIComponent(spaced);
  } catch {
    // A stray "%" stays as it is, and bytes that are not UTF-8 become U+FFFD.
    return spaced.replaceAll(/(?:%[\da-f]{2})+/gi, decodeEscapes);
  }
}

function encode(text: string): string {
  return encodeURIComponent(text).replaceAll(/%20|[!'()~]/g, (match) =>
    match === '%20' ? '+' : `%${match.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function parseQuery(query: string): Pair[] {
  const parts = (query.startsWith('?') ? query.slice(1) : query).split('&').filter((part) => part !== '');
  return parts.map((part) => {
    const equals = part.indexOf('=');
    return equals < 0 ? [decode(part), ''] : [decode(part.slice(0, equals)), decode(part.slice(equals + 1))];
  });
}

function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return isObject(value) && Symbol.iterator in value;
}

function toPair(entry: unknown): Pair {
  const items = isIterable(entry) ? [...entry] : [];
  if (items.length !== 2) throw new TypeError('each entry of URLSearchParams must be a [name, value] pair');
  return [toWellFormedText(items[0]), toWellFormedText(items[1])];
}

/** What a `URL` may do to its own `searchParams`, and a script may not. The class below sets this. */
export let urlAccess: {
  replaceQuery(params: URLSearchParams, query: string): void;
  /** Calls `apply` with the query, if the params have changed since it last succeeded. */
  flushChanges(params: URLSearchParams, apply: (query: string) => void): void;
};

export class URLSearchParams {
  #pairs: Pair[];
  #hasChanged = false;

  static {
    urlAccess = {
      replaceQuery(params, query) {
        params.#pairs = parseQuery(query);
        params.#hasChanged = false;
      },
      flushChanges(params, apply) {
        if (params.#hasChanged) apply(params.toString());
        params.#hasChanged = false;
      },
    };
  }

  constructor(init: unknown = '') {
    if (isIterable(init)) this.#pairs = Array.from(init, toPair);
    else if (isObject(init)) this.#pairs = [...new Map(Object.entries(init).map(toPair))];
    else this.#pairs = parseQuery(toWellFormedText(init));
  }

  get size(): number {
    return this.#pairs.length;
  }

  append(...args: unknown[]): void {
    requireArguments('append', args, 2);
    this.#pairs.push(toPair(args.slice(0, 2)));
    this.#hasChanged = true;
  }

  delete(...args: unknown[]): void {
    const matches = pairTest('delete', args);
    this.#pairs = this.#pairs.filter((pair) => !matches(pair));
    this.#hasChanged = true;
  }

  get(...args: unknown[]): string | null {
    return this.#pairs.find(pairTest('get', args.slice(0, 1)))?.[1] ?? null;
  }

  getAll(...args: unknown[]): string[] {
    return this.#pairs.filter(pairTest('getAll', args.slice(0, 1))).map(([, value]) => value);
  }

  has(...args: unknown[]): boolean {
    return this.#pairs.some(pairTest('has', args));
  }

  set(...args: unknown[]): void {
    requireArguments('set', args, 2);
    const pair = toPair(args.slice(0, 2));
    const first = this.#pairs.findIndex(([name]) => name === pair[0]);
    this.#pairs = this.#pairs.filter(([name]) => name !== pair[0]);
    this.#pairs.splice(first < 0 ? this.#pairs.length : first, 0, pair);
    this.#hasChanged = true;
  }

  sort(): void {
    this.#pairs.sort(([left], [right]) => Number(left > right) - Number(left < right));
    this.#hasChanged = true;
  }

  forEach(callback: (value: string, name: string, params: this) => void, thisArgument?: unknown): void {
    if (typeof callback !== 'function') throw new TypeError('forEach needs a function');
    for (const [name, value] of this.entries()) callback.call(thisArgument, value, name, this);
  }

  /** As the standard says, an iterator sees the changes that are made while it runs. */
  *entries(): Generator<Pair> {
    for (let index = 0, pair; (pair = this.#pairs[index]); index++) yield [...pair];
  }

  *keys(): Generator<string> {
    for (const [name] of this.entries()) yield name;
  }

  *values(): Generator<string> {
    for (const [, value] of this.entries()) yield value;
  }

  [Symbol.iterator](): Generator<Pair> {
    return this.entries();
  }

  toString(): string {
    return this.#pairs.map(([name, value]) => `${encode(name)}=${encode(value)}`).join('&');
  }
}
setTag(URLSearchParams, 'URLSearchParams');

/** Returns a test for the pairs with a name, and with a value if the method was given one. */
function pairTest(method: string, args: unknown[]): (pair: Pair) => boolean {
  requireArguments(method, args, 1);
  const name = toWellFormedText(args[0]);
  const value = args[1] === undefined ? undefined : toWellFormedText(args[1]);
  return (pair) => pair[0] === name && (value === undefined || pair[1] === value);
}
