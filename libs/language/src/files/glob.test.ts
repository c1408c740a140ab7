import { expect, test } from 'vitest';
import { Glob } from './glob.js';

const PATHS = ['a.md', 'b.txt', 'src/a.md', 'src/deep/é+1.md', 'src2/x'];

test.each([
  ['*.md', '', ['a.md']],
  ['**/*.md', '', ['a.md', 'src/a.md', 'src/deep/é+1.md']],
  ['./src/', 'src', ['src/a.md', 'src/deep/é+1.md']],
  ['src/**', 'src', ['src/a.md', 'src/deep/é+1.md']],
  ['src/deep/é+?.md', 'src/deep', ['src/deep/é+1.md']],
  ['*.{md,txt}', '', ['a.md', 'b.txt']],
  ['[!a].*', '', ['b.txt']],
])('%s has the base %j and matches %j', (source, base, matches) => {
  const glob = new Glob(source);
  expect([glob.base, PATHS.filter((path) => glob.matches(path))]).toEqual([base, matches]);
});

test.each(['../x', '/etc/*', 'a/../../b', '.git/config', '!a', '[z-a]'])('%s is rejected', (source) => {
  expect(() => new Glob(source)).toThrow(/must|may not|cannot/);
});
