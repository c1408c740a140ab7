import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { Mask } from '../secrets/mask.js';
import { LogStream } from './output.js';

const SECRET = 'sk-0123456789abcdef0123456789abcdef0123456789abcdef0123456789';

function logOf(text, cuts) {
  const lines = [];
  const stream = new LogStream(new Mask([['KEY', SECRET]]), (more) => lines.push(...more));
  let rest = Buffer.from(text);
  for (const cut of [...cuts, rest.length]) {
    stream.push(rest.subarray(0, cut));
    rest = rest.subarray(cut);
  }
  stream.end();
  return lines;
}

test('characters stay whole and secrets masked, however the chunks fall', () => {
  const text = `é😀 one\n\nkey ${SECRET}!\n${Buffer.from(SECRET).toString('base64').replace(/.{76}/, '$&\n')}\nlast`;
  fc.assert(
    fc.property(fc.array(fc.nat(20), { maxLength: 50, size: 'max' }), (cuts) => {
      expect(logOf(text, cuts)).toEqual(['é😀 one', '', 'key [secret KEY]!', '[secret KEY]Q==', 'last']);
    }),
    { seed: 1 },
  );
});

test('a long log is cut in the middle, says so, and shows no half of a secret at the cut', () => {
  const lines = logOf(`first\n${`${SECRET} `.repeat(10_000)}\nlast\n`, Array(20).fill(65_536));
  expect([lines[0], lines[2], lines.at(-1)]).toEqual([
    'first',
    expect.stringMatching(/^\[the log is cut here: about \d+ bytes/),
    'last',
  ]);
  expect(lines[1] + lines[3]).not.toMatch(/\d/);
});
