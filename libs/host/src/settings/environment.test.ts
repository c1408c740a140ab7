import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../../../test/fixtures.js';
import { readEnvFile } from './env-file.js';
import { readSettings } from './environment.js';

const TEXT = 'A=1\n   \n# note\nexport B = "two words"\r\nC=é';

test.each([TEXT, `\uFEFF${TEXT}`, Buffer.from(`\uFEFF${TEXT}`, 'utf16le')])(
  'an env file is read the same in each encoding (%#)',
  (content) => {
    const path = join(scratch(), 'env');
    writeFileSync(path, content);
    expect(readEnvFile(path)).toEqual({ A: '1', B: 'two words', C: 'é' });
  },
);

test.each([
  ['A=pass#word', 'pass#word'],
  [`A='{"key":"YQ==","channel":"#ops"}'`, '{"key":"YQ==","channel":"#ops"}'],
  ['A="one\ntwo"#a comment', 'one\ntwo'],
  ['A=#first', '#first'],
  ['A=it"s#1', 'it"s#1'],
  ['A=pass#word # a comment', 'pass#word'],
  ['A="pass #word"#a comment', 'pass #word'],
  ["A='one#\nB=two#2'\n##C=3", 'one#\nB=two#2'],
])('in an env file, only a "#" after a space or a value in quotes starts a comment: %s', (content, value) => {
  const path = join(scratch(), 'env');
  writeFileSync(path, content);
  expect(readEnvFile(path)).toEqual({ A: value });
});

test('one error names every invalid variable', () => {
  expect(() => readSettings({ PINRUN_SANDBOX: 'yes', PINRUN_HTTP_URL_ALLOWLIST: 'https://a.test' })).toThrow(
    /PINRUN_SANDBOX must be.*PINRUN_HTTP_URL_ALLOWLIST is a list/,
  );
});

test('the grace of a stop is 25 s unless it is set, and may be 0', () => {
  const graces = ['', '0', '2m'].map((value) => readSettings({ PINRUN_STOP_GRACE: value }).stopGraceMs);
  expect(graces).toEqual([25_000, 0, 120_000]);
  expect(() => readSettings({ PINRUN_STOP_GRACE: '30d' })).toThrow('PINRUN_STOP_GRACE must be at most 1d');
});

test("a script's limit without a unit is refused if no script could start under it", () => {
  expect(() => readSettings({ PINRUN_SCRIPT_MEMORY: '512' })).toThrow('must be at least 1MiB');
});
