import { LIMITS, formatBytes } from './limits.js';

export type Json = null | boolean | number | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

export function isJsonObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Whether the text is an integer whose digits would change if it were converted to a JavaScript number. */
export function isInexactInteger(digits: string): boolean {
  return /^-?[1-9]\d{15,}$/.test(digits) && String(Number(digits)) !== digits;
}

/** Like `JSON.parse`, but an integer that would lose digits as a number, such as a long id, becomes a string. */
export function parseJson(text: string): Json {
  const value: Json = JSON.parse(text);
  // Fast path: an integer of fewer than 16 digits is always exact.
  if (!/(?:^|[\s:,[])-?\d{16}/.test(text)) return value;
  let isInString = false;
  // The tokens are quotes, escape sequences (so that an escaped quote does not end a string) and numbers.
  const quoted = text.replaceAll(/"|\\.|-?\d[\d.e+-]*/gi, (token) => {
    if (token === '"') isInString = !isInString;
    return !isInString && isInexactInteger(token) ? `"${token}"` : token;
  });
  return quoted.length === text.length ? value : JSON.parse(quoted);
}

/** Returns a string unchanged, "" for null or undefined, and JSON for any other value. */
export function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  return value === null || value === undefined ? '' : JSON.stringify(value);
}

/** Serialises a value with sorted keys, so that equal values have equal text. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: Json) =>
    isJsonObject(item)
      ? Object.fromEntries(Object.entries(item).toSorted(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

/**
 * Returns why a value cannot be stored, as the end of a sentence ("is larger than ..."), or undefined if it can be.
 * The traversal stops at the size limit, so a value that repeats one part a billion times is rejected as quickly as
 * any other.
 */
export function findJsonError(value: unknown, maxBytes: number = LIMITS.outputBytes): string | undefined {
  let remainingBytes = maxBytes;
  const visit = (item: unknown, depth: number): string | undefined => {
    remainingBytes -= typeof item === 'string' ? Buffer.byteLength(item) + 2 : 2;
    if (remainingBytes < -2) return `is larger than ${formatBytes(maxBytes)}`;
    if (typeof item === 'number' && !Number.isFinite(item)) return `holds ${item}, which JSON cannot carry`;
    if (typeof item !== 'object' || item === null) return undefined;
    if (depth >= LIMITS.nesting) return `is nested more than ${LIMITS.nesting} levels deep`;
    if (!Array.isArray(item)) for (const key of Object.keys(item)) remainingBytes -= key.length;
    for (const child of Array.isArray(item) ? item : Object.values(item)) {
      const error = visit(child, depth + 1);
      if (error) return error;
    }
    return undefined;
  };
  return visit(value, 0);
}

/** Looks up a key that came from outside, without finding inherited properties such as `constructor`. */
export function getOwn<Value>(map: Record<string, Value> | null | undefined, key: string): Value | undefined {
  return map && Object.hasOwn(map, key) ? map[key] : undefined;
}

/** Returns undefined if the text is not JSON. */
export function tryParseJson(text: string): Json | undefined {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}
