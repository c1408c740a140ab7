import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../../../test/fixtures.js';
import { readEnvFile, readSettings } from './environment.js';

const TEXT = 'A=1\n   \n# note\nexport B = "two words"\r\nC=é';

test.each([TEXT, `\uFEFF${TEXT}`, Buffer.from(`\uFEFF${TEXT}`, 'utf16le')])(
  'an env file reads the same however it was saved (%#)',
  (content) => {
    const path = join(scratch(), 'env');
    writeFileSync(path, content);
    expect(readEnvFile(path)).toEqual({ A: '1', B: 'two words', C: 'é' });
  },
);

test('every wrong variable is named at once', () => {
  expect(() => readSettings({ PINRUN_SANDBOX: 'yes', PINRUN_HTTP_URL_ALLOWLIST: 'https://a.test' })).toThrow(
    /PINRUN_SANDBOX must be.*PINRUN_HTTP_URL_ALLOWLIST is a list/,
  );
});
