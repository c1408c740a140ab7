import { spawnSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { BUILD_STAMP, sourceFingerprint } from './fingerprint.js';

const builtFrom = sourceFingerprint();
rmSync('dist', { recursive: true, force: true });

const tsc = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
if (tsc.status !== 0) process.exit(1);

// One file, so that the sandbox needs nothing else mounted.
buildSync({
  entryPoints: ['dist/apps/worker-harness/src/main.js'],
  outfile: 'dist/worker-harness.cjs',
  bundle: true,
  platform: 'node',
  target: 'node20',
});

chmodSync('dist/apps/cli/src/main.js', 0o755);
writeFileSync(BUILD_STAMP, builtFrom);
