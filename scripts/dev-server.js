// `nest start api` runs this script after each compilation (see nest-cli.json). It builds the parts that Nest's
// compiler does not, and then serves the demo from the compiled modules. Arguments after `--` go to `pinrun serve`.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { bundleChildPrograms } from './bundle.js';
import { BUILD_STAMP, fingerprint } from './fingerprint.js';
import { writeStaticFiles } from './static-files.js';

const CONSOLE_STAMP = 'dist/.console-built-from';

/** The console takes several seconds to build, so a restart skips it unless one of its sources has changed. */
async function buildConsoleIfChanged() {
  const current = fingerprint(['apps/console', 'libs/client', 'libs/contracts', 'dist/schemas']);
  if (existsSync(CONSOLE_STAMP) && readFileSync(CONSOLE_STAMP, 'utf8') === current) return;
  const { buildConsole } = await import('./build-console.js');
  await buildConsole();
  writeFileSync(CONSOLE_STAMP, current);
}

// `dist` is now a mix of two builds, so the next `npm start` or `npm test` must build again.
rmSync(BUILD_STAMP, { force: true });
await bundleChildPrograms();
await writeStaticFiles();
await buildConsoleIfChanged();

process.argv.splice(2, 0, 'serve', '--demo');
await import(pathToFileURL('dist/apps/cli/src/main.js').href);
