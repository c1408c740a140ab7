import { expect, test } from 'vitest';
import { byteSizeSchema } from './byte-size.js';

test.each([
  ['1000', 1000],
  ['1000B', 1000],
  ['64k', 2 ** 16],
  ['512MiB', 2 ** 29],
  ['512MB', 2 ** 29],
  ['512Mi', 2 ** 29],
  ['2GiB', 2 ** 31],
  ['2g', 2 ** 31],
  ['1.5 GB', 1.5 * 2 ** 30],
  ['1TiB', 2 ** 40],
])('%s is %d bytes', (text, bytes) => {
  expect(byteSizeSchema.parse(text)).toBe(bytes);
});

test.each(['0', '0MB', '-1', '1.5', '1,5g', '1e9', 'MiB', '2 gigs', '99999TiB'])('%s is refused', (text) => {
  expect(byteSizeSchema.safeParse(text).error?.issues.map(({ message }) => message)).toEqual([
    expect.stringContaining('a size such as 512MiB'),
  ]);
});
