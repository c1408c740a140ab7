import { LIMITS, formatBytes } from './limits.js';

export type Json = null | boolean | number | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

export function isJsonObject(value: Json | undefined): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isInexactInteger(digits: string): boolean {
  return /^-?[1-9]\d{15,}$/.test(digits) && String(Number(digits)) !== digits;
}

/** An integer that a number cannot hold, such as a long id, becomes text and so keeps its digits. */
export function parseJson(text: string): Json {
  const value: Json = JSON.parse(text);
  if (!/(?:^|[\s:,[])-?\d{16}/.test(text)) return value;
  let isInText = false;
  const quoted = text.replaceAll(/"|\\.|-?\d[\d.e+-]*/gi, (token) => {
    if (token === '"') isInText = !isInText;
    return !isInText && isInexactInteger(token) ? `"${token}"` : token;
  });
  return quoted.length === text.length ? value : JSON.parse(quoted);
}

/** Text stays as it is, nil is empty, and everything else reads as JSON. */
export function asText(value: unknown): string {
  if (typeof value === 'string') return value;
  return value === null || value === undefined ? '' : JSON.stringify(value);
}

/** Equal values give equal text, whatever the order of their keys. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: Json) =>
    isJsonObject(item)
      ? Object.fromEntries(Object.entries(item).toSorted(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}

/**
 * Says why a value cannot be stored, as the end of a sentence. It stops at the limit instead of measuring the
 * whole, so a value that repeats one part a billion times is refused as quickly as any other.
 */
export function jsonFault(value: unknown, maxBytes: number = LIMITS.outputBytes): string | undefined {
  let room = maxBytes;
  const visit = (item: unknown, depth: number): string | undefined => {
    room -= typeof item === 'string' ? Buffer.byteLength(item) + 2 : 2;
    if (room < -2) return `is larger than ${formatBytes(maxBytes)}`;
    if (typeof item === 'number' && !Number.isFinite(item)) return `holds ${item}, which JSON cannot carry`;
    if (typeof item !== 'object' || item === null) return undefined;
    if (depth >= LIMITS.nesting) return `is nested more than ${LIMITS.nesting} levels deep`;
    if (!Array.isArray(item)) for (const key of Object.keys(item)) room -= key.length;
    for (const child of Array.isArray(item) ? item : Object.values(item)) {
      const fault = visit(child, depth + 1);
      if (fault) return fault;
    }
    return undefined;
  };
  return visit(value, 0);
}
