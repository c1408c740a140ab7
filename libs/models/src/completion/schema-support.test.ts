import { expect, test } from 'vitest';
import { isStrictSchema } from './schema-support.js';

const TEXT = { type: 'string' };
const object = (properties) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const nested = (levels) => (levels === 0 ? TEXT : object({ a: nested(levels - 1) }));
const words = (count, length = 0) => Array.from({ length: count }, (_, n) => String(n).padEnd(length, 'x'));

test.each([
  ['levels of objects', 10, nested],
  ['properties', 5000, (n) => object(Object.fromEntries(words(n).map((name) => [name, TEXT])))],
  ['enum values', 1000, (n) => object({ a: { ...TEXT, enum: words(n) } })],
  ['enum values of 100 characters', 250, (n) => object({ a: { ...TEXT, enum: words(n, 100) } })],
  ['characters', 120_000, (n) => object({ ['x'.repeat(n)]: TEXT })],
])('%s: a schema with %i is strict, and with one more it is only guidance', (_what, limit, schemaOf) => {
  expect([limit, limit + 1].map((n) => isStrictSchema(schemaOf(n)))).toEqual([true, false]);
});
