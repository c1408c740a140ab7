// Runs before anything is installed, so it may import only Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { BUILD_STAMP, fingerprint, sourceFingerprint } from './fingerprint.js';

const INSTALL_STAMP = 'node_modules/.installed-from';

/** @param {string} stamp @param {string} expected */
function holds(stamp, expected) {
  return existsSync(stamp) && readFileSync(stamp, 'utf8') === expected;
}

/** @param {string} notice @param {string} command @param {string[]} args */
function run(notice, command, args) {
  console.error(notice);
  if (spawnSync(command, args, { stdio: ['ignore', 2, 2] }).status !== 0) process.exit(1);
}

// SQLite's binding is native, so another Node version needs another install.
const wanted = `${fingerprint(['package-lock.json'])} ${process.versions.modules}`;
if (!holds(INSTALL_STAMP, wanted)) {
  run('Installing dependencies (a minute or two, once)...', 'npm', [
    'ci',
    '--include=dev',
    '--loglevel=error',
  ]);
  writeFileSync(INSTALL_STAMP, wanted);
}

if (!holds(BUILD_STAMP, sourceFingerprint())) run('Building...', process.execPath, ['scripts/build.js']);
