import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { CONSOLE_LICENCES, buildConsole } from './build-console.js';
import { bundleAllPrograms, bundleClient } from './bundle.js';
import { BUILD_STAMP, sourceFingerprint } from './fingerprint.js';
import { writeNotices } from './notices.js';
import { SWAGGER_UI, writeStaticFiles } from './static-files.js';

/** Runs a script in a process of its own, and ends the build if it fails. @param {string[]} args */
async function runScript(...args) {
  const [exitCode] = await once(spawn(process.execPath, args, { stdio: 'inherit' }), 'exit');
  if (exitCode !== 0) process.exit(1);
}

/** Runs `validate` once and saves V8's bytecode, so that later runs start faster. */
function warmUpValidate() {
  const script =
    "import('./dist/apps/cli/src/quick-validate.js').then((cli) => cli.validate(process.argv.slice(1), { format: 'text' }).then(cli.saveBytecode))";
  const examples = readdirSync('workflows')
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => `workflows/${name}`);
  spawnSync(process.execPath, ['--eval', script, ...examples], { stdio: ['ignore', 'ignore', 'inherit'] });
}

const builtFrom = sourceFingerprint();
rmSync('dist', { recursive: true, force: true });

// No other step needs the client's declarations, so they are written in the meantime.
const writingClientTypes = runScript('scripts/build-client-types.js');

console.error('  1/3 Compiling the source');
// Checking types would double the time. `npm run typecheck` checks them.
await runScript('node_modules/typescript/bin/tsc', '--noCheck');

console.error('  2/3 Bundling the server and the command line');
const bundledFiles = [...(await bundleAllPrograms()), ...(await bundleClient())];
warmUpValidate();
await writeStaticFiles();

console.error('  3/3 Building the console');
await buildConsole();

writeNotices([...bundledFiles, `${SWAGGER_UI}/swagger-ui.css`], CONSOLE_LICENCES);
await writingClientTypes;
writeFileSync(BUILD_STAMP, builtFrom);
