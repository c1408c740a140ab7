import { readFileSync, readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { compileText } from '../../../../test/support/memory-files.js';
import { formatDiagnostics } from '../diagnostics/format.js';

const CASES = 'libs/language/diagnostics';
const CHILD = {
  'workflows/child.yaml':
    'inputs: { n: { type: integer } }\nblocks: { v: { type: value, value: 1 } }\noutputs: { sum: 1 }',
};

test.each(readdirSync(CASES).filter((name) => name.endsWith('.yaml')))(
  '%s produces the diagnostics in its .txt file',
  async (name) => {
    const compilation = await compileText(readFileSync(`${CASES}/${name}`), CHILD);
    expect(compilation.plan).toBeUndefined();
    await expect(formatDiagnostics([compilation]).join('')).toMatchFileSnapshot(
      `../../diagnostics/${name.replace('.yaml', '.txt')}`,
    );
  },
);

const CLEAN =
  'blocks:\n  a:\n    type: linear\n    prompt: |\n      Grüße 😀\n      zwei\n  b: { type: linear, prompt_file: p.md }\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['a byte-order mark', (text) => `\uFEFF${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16', (text) => utf16(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
  ['UTF-16 without a byte-order mark', utf16],
  ['big-endian UTF-16', (text) => utf16(`\uFEFF${text}`).swap16()],
])('files saved with %s are read the same as plain UTF-8', async (_how, save) => {
  const { plan } = await compileText(save(CLEAN), { 'p.md': save('eins\né') });
  expect([...plan.graph.blocks.values()].map((block) => block.call.prompt.render({}))).toEqual([
    'Grüße 😀\nzwei\n',
    'eins\né',
  ]);
});

test('text that is not Unicode is rejected, with the position of the first bad byte', async () => {
  expect((await compileText(Buffer.from(CLEAN, 'latin1'))).diagnostics).toMatchObject([
    { line: 5, column: 9, code: 'invalid_encoding' },
  ]);
});

test('anchors and merge keys read as if written out', async () => {
  const { plan } = await compileText(
    'blocks:\n  a: &base { type: linear, prompt: x, temperature: 1 }\n  b: { <<: *base, temperature: 0 }',
  );
  expect(plan.graph.blocks.get('b')).toMatchObject({ type: 'linear', call: { temperature: 0 } });
});

const calls = (id) => `blocks: { c: { type: workflow, workflow: ${id} } }`;

test('recursion is rejected with its path, and workflows may be nested at most ten deep', async () => {
  expect(
    (await compileText(calls('b'), { 'workflows/b.yaml': calls('a') })).diagnostics[0].message,
  ).toContain('a -> b -> a');
  const chain = (depth) =>
    Object.fromEntries(
      Array.from({ length: depth }, (_, index) => [
        `workflows/w${index}.yaml`,
        index + 1 < depth ? calls(`w${index + 1}`) : 'blocks: { v: { type: value, value: 1 } }',
      ]),
    );
  expect((await compileText(calls('w0'), chain(10))).diagnostics).toEqual([]);
  expect((await compileText(calls('w0'), chain(11))).diagnostics).toMatchObject([{ code: 'limit_exceeded' }]);
});

test.each([
  [
    'an alias bomb',
    Array.from(
      { length: 30 },
      (_, n) =>
        `k${n}: &k${n} [${Array(9)
          .fill(n ? `*k${n - 1}` : 'x')
          .join()}]`,
    ).join('\n'),
  ],
  ['an alias inside itself', 'a: &a [*a]'],
  ['deep nesting', `a: ${'['.repeat(100_000)}`],
  [
    'too many blocks',
    `blocks:\n${Array.from({ length: 5001 }, (_, n) => `  b${n}: { type: value, value: 1 }\n`).join('')}`,
  ],
])('%s exceeds a limit', async (_what, yaml) => {
  expect((await compileText(yaml)).diagnostics).toMatchObject([{ code: 'limit_exceeded' }]);
});
