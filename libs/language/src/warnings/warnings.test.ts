import { readFileSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compileText } from '../../../../test/support/memory-files.js';
import { compile } from '../compiler/compile.js';
import { formatWarnings } from '../diagnostics/format.js';
import { createOverlayReader } from '../files/overlay-reader.js';

const CASES = 'libs/language/warnings';
const FILES = { 'empty.md': '\uFEFF \r\n', 'dollar.md': 'Dear\n${{ inputs.name }},' };

test.each(readdirSync(CASES).filter((name) => name.endsWith('.yaml')))(
  '%s compiles, with the warnings in its .txt file',
  async (name) => {
    const compilation = await compileText(readFileSync(`${CASES}/${name}`), FILES);
    expect(compilation.diagnostics).toEqual([]);
    expect(compilation.plan).toBeDefined();
    await expect(formatWarnings([compilation]).join('')).toMatchFileSnapshot(
      `../../warnings/${name.replace('.yaml', '.txt')}`,
    );
  },
);

test('an error is still reported after the limit on warnings is reached', async () => {
  const blocks = Array.from({ length: 150 }, (_, n) => `  b${n}: { type: value, value: "\${{ run.id }}" }\n`);
  const { warnings, diagnostics } = await compileText(`blocks:\n${blocks.join('')}  last: { type: value }`);
  expect([warnings.length, diagnostics.length]).toEqual([100, 1]);
});

test.each([
  ['in the indent', 'blocks:\n  a:\n~~~~type: value\n~~~~value: 1\n'],
  ['in the whole indent', 'blocks:\n~~a:\n~~~~type: value\n'],
  ['after a colon', 'blocks:\n  a:\n    type:~value\n    value: 1\n'],
  ['after the last colon', 'blocks:\n  a:\n    type: value\n    value:~1\n'],
  ['at the end of a line', 'blocks:\n  a:\n    type: value~\n    value: 1\n'],
  ['at the end of a key', 'blocks:~\n  a:\n    type: value\n    value: 1\n'],
  ['in a flow map', 'blocks:\n  a: { type: value,~value: 1 }\n'],
  [
    'after a dash',
    'blocks:\n  a: { type: value, value: 1 }\n  b:\n    type: value\n    value: 1\n    needs:\n      -~a\n',
  ],
])('an error names a no-break space %s', async (_where, yaml) => {
  const { diagnostics } = await compileText(yaml.replaceAll('~', '\u00A0'));
  expect(diagnostics.map(({ message }) => message).join()).toContain('a no-break space (U+00A0)');
});

test('an LFS pointer is rejected as a prompt, but a run that was stored with one still compiles', async () => {
  const files = {
    'workflows/a.yaml': 'blocks: { a: { type: linear, prompt_file: p.md } }',
    'p.md': `version https://git-lfs.github.com/spec/v1\noid sha256:${'ab'.repeat(32)}\nsize 12\n`,
  };
  const reader = createOverlayReader(
    Object.entries(files).map(([path, text]) => ({ path, content: Buffer.from(text) })),
  );
  expect((await compile('a', reader)).diagnostics).toMatchObject([
    { message: expect.stringContaining('p.md is kept in Git LFS') },
  ]);
  expect((await compile('a', reader, { isStored: true })).plan).toBeDefined();
});
