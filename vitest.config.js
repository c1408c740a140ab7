import { fileURLToPath } from 'node:url';
import { configDefaults, defineConfig } from 'vitest/config';
import { BROWSER, NO_BROWSER } from './test/support/browser.ts';

const libs = fileURLToPath(new URL('libs', import.meta.url));

if (!BROWSER) console.warn(`The console's browser tests are left out. ${NO_BROWSER}`);

export default defineConfig({
  resolve: {
    // Tests run the libraries' source, where `imports` in package.json would give their last build.
    alias: [{ find: /^#(?!api$)(\w+)$/, replacement: `${libs}/$1/src/index.ts` }],
  },
  test: {
    include: ['{apps,libs,test}/**/*.test.ts'],
    exclude: [...configDefaults.exclude, ...(BROWSER ? [] : ['**/*.browser.test.ts'])],
    expect: { poll: { timeout: 20_000 } },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // One more than CI has cores, as much of a test is waiting for a process.
    maxWorkers: 3,
    isolate: false,
  },
});
