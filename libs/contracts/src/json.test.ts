import { expect, test } from 'vitest';
import { parseJson } from './json.js';

test('an integer that a number cannot hold keeps its digits, as text; all else is as JSON has it', () => {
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
