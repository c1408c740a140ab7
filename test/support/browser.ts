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

const DISABLED_FEATURES = [
  // Each new window would load the address bar's pop-ups, which take more CPU than the page under test.
  'WebUIOmniboxPopup',
  'WebUIOmniboxAimPopup',
  // This list replaces Playwright's own, so it repeats the entries that bear on these tests.
  'AimEnabled',
  'AvoidUnnecessaryBeforeUnloadCheckSync',
  'DestroyProfileOnBrowserClose',
  'HttpsFirstBalancedModeAutoEnable',
  'HttpsUpgrades',
  'LensOverlay',
  'MediaRouter',
  'NetworkTimeServiceQuerying',
  'OptimizationHints',
  'PaintHolding',
  'PreconnectToSearch',
  'ThirdPartyStoragePartitioning',
];

export async function launchBrowser(): Promise<Browser> {
  if (!BROWSER) throw new Error(NO_BROWSER);
  const { chromium } = await import('playwright-core');
  return chromium.launch({
    executablePath: BROWSER,
    args: [
      '--disable-gpu',
      `--disable-features=${DISABLED_FEATURES.join()}`,
      // Chromium's own calls home would fail slowly on a closed network.
      '--disable-quic',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}
