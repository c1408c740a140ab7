import * as z from 'zod';

/** The headers in which providers take a key or a token. */
export const KEY_HEADERS = ['authorization', 'api-key', 'x-api-key', 'x-goog-api-key'];

/** These describe the connection or the body, so another value would break the request. */
const RESERVED_HEADERS = new Set([
  'accept-encoding',
  'connection',
  'content-encoding',
  'content-length',
  'content-type',
  'expect',
  'host',
  'keep-alive',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

export const headerNameSchema = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/, "must be a header's name, without spaces or a colon")
  .refine((name) => !RESERVED_HEADERS.has(name.toLowerCase()), 'is a header that Pinrun sets itself');

export function isHeaderValue(value: string): boolean {
  return /^[ -~]*$/.test(value);
}

/** A fraction must be in quotes, because YAML would read `1.10` as 1.1. */
export const headerValueSchema = z
  .union([z.string(), z.int(), z.boolean()], 'must be text; put it in quotes')
  .transform(String)
  .refine(isHeaderValue, 'must be one line of ASCII text');

/** Returns a name that the maps have more than once, in any case. */
export function findRepeatedHeader(...maps: (object | undefined)[]): string | undefined {
  const names = maps.flatMap((map) => Object.keys(map ?? {})).map((name) => name.toLowerCase());
  return names.find((name, index) => names.indexOf(name) !== index);
}

/** Whether headers, with their names in lower case, include one that carries a key or a token. */
export function hasKeyHeader(headers: Record<string, string> = {}): boolean {
  return KEY_HEADERS.some((name) => name in headers);
}
