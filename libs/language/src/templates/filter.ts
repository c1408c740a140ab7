// What Pinrun's own filters have in common.

import { type Context, toValue, toValueSync } from 'liquidjs';
import { LIMITS, asText, findJsonError } from '#contracts';

/** Liquid calls a filter with the value before the `|`, and then the filter's arguments. */
export type Filter = (this: { context: Context }, value: unknown, ...args: unknown[]) => unknown;

/** Converts Liquid's objects for `nil`, `empty` and `blank` to JSON values, and undefined to null. */
export function plainValue(value: unknown): unknown {
  return toValue(value) ?? null;
}

/** Returns the items that a list filter works on. As in Liquid, null has none, and any other value is one item. */
export function itemsOf(input: unknown, context: Context): unknown[] {
  const value = plainValue(input);
  if (!Array.isArray(value)) return value === null ? [] : [value];
  context.memoryLimit.use(value.length);
  return value;
}

/** Reads a path such as `user.age` from an item, or returns the item if there is no path. A missing field is null. */
export function readField(item: unknown, path: unknown, context: Context): unknown {
  const pathText = asText(plainValue(path));
  if (pathText === '') return plainValue(item);
  const strictVariables = false;
  // oxlint-disable-next-line no-underscore-dangle -- Liquid's public `getFromScope` cannot allow a missing field.
  return plainValue(toValueSync(context._getFromScope(item, pathText, strictVariables)));
}

/**
 * Throws unless a value can be written as JSON within a template's limit. A list that is pushed onto itself forty times
 * takes no room until it is written, and then takes all there is.
 */
export function assertWritable(value: unknown): void {
  const error = findJsonError(value, LIMITS.templateWork);
  // `withTemplateErrors` knows the first message from Liquid's own limit.
  if (error)
    throw new Error(error.startsWith('is larger') ? 'memory alloc limit exceeded' : `the value ${error}`);
}

/** Returns a value as `{{ }}` prints it. */
export function toText(input: unknown): string {
  const value = plainValue(input);
  if (typeof value !== 'string') assertWritable(value);
  return asText(value);
}
