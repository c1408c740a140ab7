// Installs the dependencies and builds, each only if needed. This script runs before anything is installed, so it may
// import only Node's own modules. The scripts of package.json call it explicitly, because `ignore-scripts` turns hooks
// such as `prestart` off.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { BUILD_STAMP, sourceFingerprint } from './fingerprint.js';

/** @param {string} path */
function readIfExists(path) {
  return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
}

/** @param {string} lockfile @returns {Record<string, { version?: string, optional?: boolean } | undefined>} */
function packagesIn(lockfile) {
  return JSON.parse(readIfExists(lockfile) ?? '{}').packages ?? {};
}

/** npm writes its record of `node_modules` last, so an interrupted install does not count. */
function isInstalled() {
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    // An optional package may be for another platform.
    ([path, wanted]) => path === '' || wanted?.optional || installed[path]?.version === wanted?.version,
  );
}

/** @param {string} notice @param {string} command @param {string[]} args */
function run(notice, command, args) {
  console.error(notice);
  if (spawnSync(command, args, { stdio: ['ignore', 2, 2] }).status !== 0) process.exit(1);
}

const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`Pinrun needs Node 20.19 or later, and this is ${process.version}.`);
  process.exit(1);
}

if (!isInstalled()) {
  run('Installing dependencies, which takes about half a minute...', 'npm', [
    'ci',
    '--include=dev',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ]);
}

if (readIfExists(BUILD_STAMP) !== sourceFingerprint())
  run('Building, which takes about 15 seconds...', process.execPath, ['scripts/build.js']);
