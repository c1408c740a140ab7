import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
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

/**
 * Runs two commands on the examples and saves V8's bytecode, so that later starts are faster. A command may fail, as
 * `run` does on a machine without git. Less bytecode is then saved, and the program still works.
 */
function warmUp() {
  const cwd = mkdtempSync(join(tmpdir(), 'pinrun-build-'));
  const env = { PATH: process.env['PATH'], PINRUN_MODEL: 'offline/echo' };
  /** @param {string} command @param {string[]} args */
  const run = (command, ...args) => spawnSync(command, args, { cwd, env, stdio: 'ignore', timeout: 60_000 });
  cpSync('workflows', join(cwd, 'workflows'), { recursive: true });
  run('git', 'init', '--initial-branch=main');
  run('git', 'add', '.');
  run('git', '-c', 'user.name=Pinrun', '-c', 'user.email=pinrun@localhost', 'commit', '--message=Examples');
  for (const args of [['validate'], ['run', 'research', '--input', 'topic=tides']])
    run(process.execPath, resolve('scripts/warm-up.js'), ...args);
  rmSync(cwd, { recursive: true, force: true });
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
await writeStaticFiles();
warmUp();

console.error('  3/3 Building the console');
await buildConsole();

writeNotices([...bundledFiles, `${SWAGGER_UI}/swagger-ui.css`], CONSOLE_LICENCES);
await writingClientTypes;
writeFileSync(BUILD_STAMP, builtFrom);
