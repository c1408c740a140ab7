import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** Holds the fingerprint of the source that `dist` was built from. */
export const BUILD_STAMP = 'dist/.built-from';

/** @param {string} path @returns {string[]} */
function filesUnder(path) {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return path.endsWith('.test.ts') ? [] : [path];
  return readdirSync(path)
    .toSorted()
    .flatMap((name) => filesUnder(join(path, name)));
}

/** Hashes the files' content, not their times, which a checkout or a copy changes. @param {string[]} paths */
export function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap(filesUnder)) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

export function sourceFingerprint() {
  return fingerprint([
    'apps',
    'libs',
    'bench',
    'test/support',
    'scripts',
    'tsconfig.json',
    'package-lock.json',
  ]);
}
