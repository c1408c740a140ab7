import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { buildObjectSchema } from './object-schema.js';

const leaf = { type: 'integer' };

test.each([
  [{ type: 'array', items: { $ref: '#/$defs/leaf' }, $defs: { leaf } }, [1]],
  [{ $id: 'list', type: 'array', items: { $ref: '#/definitions/leaf' }, definitions: { leaf } }, [1]],
  [{ type: 'array', items: { anyOf: [leaf, { $ref: '#' }] } }, [1, [2]]],
])('%j validates the same values when it is nested as a field', (answer, value) => {
  const validate = new Ajv2020().compile(buildObjectSchema({ answer }));
  expect([validate({ answer: value }), validate({ answer: ['one'] })]).toEqual([true, false]);
});
