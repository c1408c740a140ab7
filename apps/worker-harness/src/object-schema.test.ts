import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { objectOf } from './object-schema.js';

const leaf = { type: 'integer' };

test.each([
  [{ type: 'array', items: { $ref: '#/$defs/leaf' }, $defs: { leaf } }, [1]],
  [{ $id: 'list', type: 'array', items: { $ref: '#/definitions/leaf' }, definitions: { leaf } }, [1]],
  [{ type: 'array', items: { anyOf: [leaf, { $ref: '#' }] } }, [1, [2]]],
])('%j means the same as a field', (answer, value) => {
  const fits = new Ajv2020().compile(objectOf({ answer }));
  expect([fits({ answer: value }), fits({ answer: ['one'] })]).toEqual([true, false]);
});
