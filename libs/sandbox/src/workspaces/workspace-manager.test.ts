import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { scratch } from '../../../../test/fixtures.js';
import { WorkspaceManager } from './workspace-manager.js';

test('a checkout that Ctrl-C has ended is made again, from an empty directory', async () => {
  const scripts = ['touch half; kill -INT $$', 'touch whole'];
  const manager = new WorkspaceManager(scratch(), (_sha, cwd) =>
    promisify(execFile)('/bin/sh', ['-c', scripts.shift()], { cwd }).then(
      () => '',
      (cause) => Promise.reject(new Error('git failed', { cause })),
    ),
  );
  const { files } = await manager.open({ workspace: { key: 'tree/run', seed: { checkout: true } } });
  expect(readdirSync(files)).toEqual(['whole']);
});
