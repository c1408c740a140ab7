import { expect, test } from 'vitest';
import { parseJson } from './json.js';

test('an integer that would lose digits becomes a string, and everything else parses as usual', () => {
  const text = String.raw`[1234567890123456789, {"a\"1234567890123456789": -9007199254740993}, 9007199254740992, 0.12345678901234567890, 1e21, "x 1234567890123456789"]`;
  expect(parseJson(text)).toEqual([
    '1234567890123456789',
    { 'a"1234567890123456789': '-9007199254740993' },
    2 ** 53,
    0.123_456_789_012_345_68,
    1e21,
    'x 1234567890123456789',
  ]);
  expect(() => parseJson('{1234567890123456789: 1}')).toThrow(SyntaxError);
});
