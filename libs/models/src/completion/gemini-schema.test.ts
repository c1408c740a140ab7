import { createGoogleGenerativeAI } from '@ai-sdk/google';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { toGeminiSchema } from './gemini-schema.js';

const TEXT = { type: 'string' };
const object = (properties, more) => ({ type: 'object', properties, ...more });
const range = (length) => Array.from({ length }, (_, n) => n);
const byIndex = (length, valueOf) => Object.fromEntries(range(length).map((n) => [n, valueOf(n)]));
const ANY = { type: 'string', description: '(text, or any other value written as JSON)' };

/** Lists the parts of a schema that break the rules for which Gemini is known to answer 400. */
function findViolations(schema) {
  const { type, anyOf, items, properties, required = [], enum: values, ...rest } = schema;
  if (anyOf) return Object.keys(schema).length > 1 ? [schema] : anyOf.flatMap(findViolations);
  const isValid =
    ['string', 'number', 'integer', 'boolean', 'array', 'object'].includes(type) &&
    Object.keys(rest).every((key) => ['description', 'nullable'].includes(key)) &&
    (type === 'array') === Boolean(items) &&
    (type === 'object') === Object.keys(properties ?? {}).length > 0 &&
    required.every((name) => Object.hasOwn(properties, name)) &&
    (!values || (type === 'string' && values.every((value) => value && typeof value === 'string')));
  return isValid ? [items ?? [], Object.values(properties ?? {})].flat().flatMap(findViolations) : [schema];
}

/** Returns the parameters as Google's SDK sends them. */
async function sendWithSdk(parameters) {
  const { schema: inputSchema } = toGeminiSchema(parameters, 'sdk');
  const model = createGoogleGenerativeAI({ apiKey: 'none', fetch: async () => new Response('') })('gemini-3');
  const { request } = await model.doStream({
    prompt: [{ role: 'user', content: [{ type: 'text', text: 'Hello' }] }],
    tools: [{ type: 'function', name: 'tool', inputSchema }],
  });
  return request.body.tools[0].functionDeclarations[0].parameters;
}

const DEFINITIONS = {
  $defs: { 'a/b c': object({ n: TEXT }, { required: ['n'] }), self: { $ref: '#/$defs/self' } },
  definitions: { list: { type: 'array', items: TEXT } },
};

test.each([
  [{ $ref: '#/$defs/a~1b%20c' }, object({ n: TEXT }, { required: ['n'] })],
  [
    { $ref: '#/definitions/list/items', description: 'Own' },
    { ...TEXT, description: 'Own' },
  ],
  [{ $ref: 'https://example.com/other.json' }, ANY],
  [{ $ref: '#/$defs/missing' }, ANY],
  [{ type: 'array' }, { type: 'array', items: ANY }],
  [
    { prefixItems: [TEXT, { type: 'number' }] },
    { type: 'array', items: { anyOf: [TEXT, { type: 'number' }] } },
  ],
  [true, ANY],
  [{ type: 'object' }, { ...TEXT, description: '(an object, written as JSON)' }],
  [{ const: 'on' }, { ...TEXT, enum: ['on'] }],
  [{ enum: [1, 2] }, { type: 'integer', description: '(one of [1,2])' }],
  [{ enum: ['', 'a'] }, { ...TEXT, description: '(one of ["","a"])' }],
  [{ type: ['string', 'null'] }, { ...TEXT, nullable: true }],
  [
    { anyOf: [{ $ref: '#/definitions/list' }, { type: 'null' }] },
    { type: 'array', items: TEXT, nullable: true },
  ],
  [{ type: ['string', 'array'], items: TEXT }, { anyOf: [TEXT, { type: 'array', items: TEXT }] }],
  [
    { ...TEXT, format: 'uri', description: 'Page' },
    { ...TEXT, description: 'Page (format: "uri")' },
  ],
  [
    { allOf: [{ $ref: '#/$defs/a~1b%20c' }, { properties: { m: TEXT }, required: ['m', 'absent'] }] },
    object({ n: TEXT, m: TEXT }, { required: ['n', 'm'] }),
  ],
])('%j becomes %j, on both APIs', async (field, expected) => {
  const parameters = object({ field }, DEFINITIONS);
  expect(toGeminiSchema(parameters, 'chat').schema).toEqual(object({ field: expected }));
  expect(await sendWithSdk(parameters)).toEqual(object({ field: expected }));
});

test('a choice of objects at the root becomes one object', () => {
  const oneOf = [
    object({ id: TEXT, a: TEXT }, { required: ['id', 'a'] }),
    object({ id: TEXT, b: TEXT }, { required: ['id'] }),
  ];
  expect(toGeminiSchema({ oneOf }, 'chat').schema).toEqual(
    object({ id: TEXT, a: TEXT, b: TEXT }, { required: ['id'] }),
  );
});

test('a recursive schema is written out twice, and deeper values come back from JSON text', () => {
  const { schema, decode } = toGeminiSchema(
    object({ name: TEXT, children: { type: 'array', items: { $ref: '#' } } }),
    'chat',
  );
  expect(schema.properties.children.items.properties.children.items.type).toBe('string');
  expect(decode({ name: '{}', children: [{ children: ['{"name":"leaf"}', 'broken'] }] })).toEqual({
    name: '{}',
    children: [{ children: [{ name: 'leaf' }, 'broken'] }],
  });
});

test('a value of any type comes back from JSON text, unless that would change it', () => {
  const { decode } = toGeminiSchema(object({ cells: { type: 'array' } }), 'sdk');
  expect(decode({ cells: ['word', '1', '1.10', '[true]', 2] })).toEqual({
    cells: ['word', 1, '1.10', [true], 2],
  });
});

/** A schema whose field `deep` starts a chain of definitions, each of which refers to the next. */
const chain = (length, link) =>
  object(
    { deep: { $ref: '#/$defs/0' }, last: { type: 'integer' } },
    { $defs: byIndex(length, (n) => link({ $ref: `#/$defs/${n + 1}` })) },
  );

test.each([
  ['properties', chain(40, (next) => object(byIndex(10, () => next)))],
  ['anyOf', chain(40, (next) => ({ anyOf: [next, next] }))],
  ['allOf', chain(40, (next) => ({ allOf: [next, next] }))],
  ['references', chain(20_000, (next) => next)],
  ['descriptions', chain(40, (next) => object({ a: next, b: next }, { description: 'x'.repeat(20_000) }))],
  ['enums', chain(40, (next) => object({ a: next, b: next, c: { enum: range(900).map(String) } }))],
])('a schema that grows without bound through its %s is cut short', async (_what, parameters) => {
  const sent = await sendWithSdk(parameters);
  expect(findViolations(sent)).toEqual([]);
  expect(sent.properties.last).toEqual({ type: 'integer' });
});

test('any schema, even an invalid one, comes out in the dialect', async () => {
  const types = fc.constantFrom('string', 'integer', 'array', 'object', 'null', 'unknown');
  const { part } = fc.letrec((tie) => ({
    part: fc.oneof(
      { maxDepth: 3 },
      fc.jsonValue({ maxDepth: 1 }),
      fc.record(
        {
          type: fc.oneof(types, fc.array(types, { maxLength: 3 })),
          $ref: fc.constantFrom('#', '#/properties/field', '#/$defs/self', '#/definitions/list', '#/%'),
          enum: fc.array(fc.jsonValue({ maxDepth: 1 }), { maxLength: 3 }),
          required: fc.constant(['a', 'b']),
          properties: fc.dictionary(fc.constantFrom('a', 'type', '$ref'), tie('part'), { maxKeys: 2 }),
          items: tie('part'),
          anyOf: fc.array(tie('part'), { maxLength: 2 }),
          allOf: fc.array(tie('part'), { maxLength: 2 }),
        },
        { requiredKeys: [] },
      ),
    ),
  }));
  const property = fc.asyncProperty(part, async (field) => {
    const parameters = object({ field }, DEFINITIONS);
    expect(findViolations(toGeminiSchema(parameters, 'chat').schema)).toEqual([]);
    expect(findViolations(await sendWithSdk(parameters))).toEqual([]);
  });
  await fc.assert(property, { seed: 15, numRuns: 100 });
});
