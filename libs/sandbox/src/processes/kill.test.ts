import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { isAlive } from '../../../../test/support/processes.js';
import { openSandbox } from '../isolation/sandbox.js';
import { killGroup } from './kill.js';

const sandbox = await openSandbox({ sandbox: 'auto', sandboxPaths: [], environment: process.env }, []);

test.runIf(sandbox.isolation === 'sandbox')(
  'a sandbox that is killed while it starts leaves no process behind',
  async () => {
    const { command, args } = sandbox.prepareWorker('/dev/null', '/dev/null');
    // bubblewrap reports its inner process's pid on descriptor 3, and pauses that process while descriptor 4 is open.
    const child = spawn(command, ['--info-fd', '3', '--block-fd', '4', ...args], {
      env: {},
      detached: true,
      stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
    });
    onTestFinished(() => child.stdio[4].destroy());
    const inner = JSON.parse(await text(child.stdio[3]))['child-pid'];
    expect(isAlive(inner)).toBe(true);
    killGroup(child);
    await once(child, 'exit');
    await expect.poll(() => isAlive(inner)).toBe(false);
  },
);
