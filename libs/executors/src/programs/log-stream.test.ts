import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { Mask } from '../secrets/mask.js';
import { LogStream } from './log-stream.js';

const SECRET = 'sk-0123456789abcdef0123456789abcdef0123456789abcdef0123456789';

function logInChunks(text, chunkSizes) {
  const lines = [];
  const stream = new LogStream(new Mask([['KEY', SECRET]]), (newLines) => lines.push(...newLines));
  let rest = Buffer.from(text);
  for (const size of [...chunkSizes, rest.length]) {
    stream.push(rest.subarray(0, size));
    rest = rest.subarray(size);
  }
  stream.end();
  return lines;
}

test('characters stay whole and secrets are masked, wherever the chunks are split', () => {
  const text = `é😀 one\n\nkey ${SECRET}!\n${Buffer.from(SECRET).toString('base64').replace(/.{76}/, '$&\n')}\nlast`;
  fc.assert(
    fc.property(fc.array(fc.nat(20), { maxLength: 50, size: 'max' }), (chunkSizes) => {
      expect(logInChunks(text, chunkSizes)).toEqual([
        'é😀 one',
        '',
        'key [secret KEY]!',
        '[secret KEY]Q==',
        'last',
      ]);
    }),
    { seed: 1 },
  );
});

test('a long log has its middle replaced by a notice, and no part of a secret is left at the cut', () => {
  const lines = logInChunks(`first\n${`${SECRET} `.repeat(10_000)}\nlast\n`, Array(20).fill(65_536));
  expect([lines[0], lines[2], lines.at(-1)]).toEqual([
    'first',
    expect.stringMatching(/^\[the log is cut here: about \d+ bytes/),
    'last',
  ]);
  expect(lines[1] + lines[3]).not.toMatch(/\d/);
});
