import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { packEvent, toEventOutline, unpackEvent } from './packed-event.js';

const TEXT = 'é\0😀\ud800'.repeat(10_000);
const ROWS = Array.from({ length: 5000 }, (_, id) => ({ id }));
const pack = (output) =>
  packEvent({ id: 1, at: 1, type: 'node.completed', payload: { node_id: 'a', output } });

test('any payload is unpacked as it was, with its keys in order, and packing does not change it', () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(TEXT, ROWS, null, 'small', 1),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(fc.constantFrom('b', 'a', '1', '__proto__', 'constructor'), tie('value'), { maxKeys: 3 }),
    ),
  }));
  fc.assert(
    fc.property(value, (output) => {
      const json = JSON.stringify({ node_id: 'a', output });
      const { packed, contents } = pack(output);
      expect(packed.payload.length).toBeLessThan(1000);
      expect(JSON.stringify(unpackEvent(toEventOutline(packed), contents).payload) === json).toBe(true);
      expect(JSON.stringify({ node_id: 'a', output }) === json).toBe(true);
    }),
    { seed: 7, numRuns: 60 },
  );
});

test.each([
  ['text', TEXT],
  ['a list of small rows', ROWS],
])('%s has the same hash, whatever it is wrapped in', (_name, large) => {
  const hashes = [large, { doc: large, n: 1 }, [[large], large]].flatMap((output) => [
    ...pack(output).contents.keys(),
  ]);
  expect([hashes.length, new Set(hashes).size]).toEqual([3, 1]);
});

test('a list of many large values is stored in one piece', () => {
  expect(pack(Array(33).fill(TEXT)).packed.largeValues).toMatchObject([{ path: ['output'] }]);
});
