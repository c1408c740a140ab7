import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../../test/fixtures.js';
import { ChunkLoader } from './chunk-loader.js';

function directoryWith(files: Record<string, string>): string {
  const directory = scratch();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
  return directory;
}

test("a chunk requires Node's modules and other chunks, each of which runs once", () => {
  const loader = new ChunkLoader(
    directoryWith({
      'a.cjs': "module.exports = [require('./b.cjs'), require('node:path').basename(__filename)];",
      'b.cjs': `exports.text = '${'é'.repeat(2 << 20)}';`,
    }),
  );
  const [b, name] = loader.load('a.cjs');
  expect([b.text === 'é'.repeat(2 << 20), name]).toEqual([true, 'a.cjs']);
  expect(loader.load('b.cjs')).toBe(b);
});

test('a chunk that throws does so each time, and never gives half of its exports', () => {
  const loader = new ChunkLoader(directoryWith({ 'a.cjs': "exports.a = 1; throw new Error('broken');" }));
  expect(() => loader.load('a.cjs')).toThrow('broken');
  expect(() => loader.load('a.cjs')).toThrow('broken');
});

test('saved bytecode is run in place of the source', () => {
  const directory = directoryWith({ 'a.cjs': "module.exports = 'saved';" });
  const loader = new ChunkLoader(directory);
  loader.load('a.cjs');
  loader.saveBytecode();
  // V8 compares only the source's length, so the result shows which of the two ran.
  writeFileSync(join(directory, 'a.cjs'), "module.exports = 'other';");
  expect(new ChunkLoader(directory).load('a.cjs')).toBe('saved');
});

test('bytecode that this V8 did not write is ignored', () => {
  const directory = directoryWith({ 'a.cjs': 'module.exports = 1;', 'a.cjs.cache': 'foreign'.repeat(100) });
  expect(new ChunkLoader(directory).load('a.cjs')).toBe(1);
});
