// The conversions that the web's standards apply to arguments.

/** Converts a value to a string. Unlike `String`, it refuses a symbol. */
export function toText(value: unknown): string {
  if (typeof value === 'symbol') throw new TypeError('a symbol cannot be converted to a string');
  return String(value);
}

/** Like `toText`, and replaces each half of a surrogate pair that stands alone with U+FFFD. */
export function toWellFormedText(value: unknown): string {
  // QuickJS has `toWellFormed`, which TypeScript declares only from ES2024 on.
  return Reflect.apply(Reflect.get(String.prototype, 'toWellFormed'), toText(value), []);
}

export function requireArguments(name: string, given: ArrayLike<unknown>, count: number): void {
  if (given.length < count)
    throw new TypeError(`${name} needs ${count === 1 ? 'an argument' : `${count} arguments`}`);
}

/** The name that `Object.prototype.toString` gives a value, such as "Map". */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

/** Gives a class's instances their tag. */
export function setTag(type: { prototype: object }, tag: string): void {
  Object.defineProperty(type.prototype, Symbol.toStringTag, { value: tag, configurable: true });
}
