import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Browser } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];

/** `PINRUN_TEST_BROWSER`, or the first Chromium on the `PATH`. */
export const BROWSER =
  process.env['PINRUN_TEST_BROWSER'] ??
  (process.env['PATH'] ?? '')
    .split(delimiter)
    .flatMap((directory) => NAMES.map((name) => join(directory, name)))
    .find((path) => existsSync(path));

export const NO_BROWSER = 'There is no Chromium on the PATH: install it, or name one in PINRUN_TEST_BROWSER.';

export async function launchBrowser(): Promise<Browser> {
  if (!BROWSER) throw new Error(NO_BROWSER);
  const { chromium } = await import('playwright-core');
  return chromium.launch({
    executablePath: BROWSER,
    // Chromium's own calls home would fail slowly on a closed network.
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
}
