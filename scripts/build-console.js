import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { build } from 'vite';

const OUT = resolve('dist/console');
export const CONSOLE_LICENCES = join(OUT, 'licenses.md');
/** Brotli level 11 takes ten times as long, and every first `npm start` would wait for it. */
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } };

/** Builds the console into `dist/console`. Needs the compiled libraries and the workflow's JSON Schema in `dist`. */
export async function buildConsole() {
  // Under a test runner's NODE_ENV, Vite would bundle React's development build.
  process.env['NODE_ENV'] = 'production';
  await build({
    configFile: false,
    root: 'apps/console',
    logLevel: 'warn',
    define: { WORKFLOW_SCHEMA: readFileSync('dist/schemas/workflow.json', 'utf8') },
    build: {
      outDir: OUT,
      emptyOutDir: true,
      // The first versions that support light-dark(), which the themes use.
      target: ['chrome123', 'firefox120', 'safari17.5'],
      // The content security policy allows no data: URL.
      assetsInlineLimit: 0,
      // A "use client" directive in a library matters only for server rendering, so its warning is turned off.
      rolldownOptions: { checks: { moduleLevelDirective: false } },
      license: { fileName: 'licenses.md' },
    },
  });

  const assets = join(OUT, 'assets');
  for (const name of readdirSync(assets).filter((file) => /\.(js|css|svg)$/.test(file))) {
    const content = readFileSync(join(assets, name));
    writeFileSync(join(assets, `${name}.gz`), gzipSync(content, { level: 9 }));
    writeFileSync(join(assets, `${name}.br`), brotliCompressSync(content, BROTLI));
  }
}
