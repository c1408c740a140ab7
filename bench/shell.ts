import { strictEqual } from 'node:assert';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Writable } from 'node:stream';
import { defaultScriptLimits, openSandbox } from '#sandbox';
import { type Figure, atMost, expectResult, medians, onStage, repeat, timed } from './measure.js';

const BLOCKS = 50;

/** A chain of `true` blocks through the API, against starting `bash -c true` as often in the same sandbox. */
export function shellOverhead(): Promise<Figure[]> {
  return onStage({ env: { PINRUN_SANDBOX: 'required' } }, async (stage) => {
    const blocks = Array.from(
      { length: BLOCKS },
      (_, index) => `  b${index}: { type: shell, run: "true", needs: [${index > 0 ? `b${index - 1}` : ''}] }`,
    );
    const id = stage.add(
      `blocks:\n${blocks.join('\n')}\noutputs: { result: "{{ blocks.b${BLOCKS - 1}.status }}" }`,
    );
    const sandbox = await openSandbox(
      { sandbox: 'required', sandboxPaths: [], environment: { PATH: process.env['PATH'] } },
      [],
    );
    const workspace = { directory: stage.directory, files: stage.repo.path, root: '' };
    const {
      argv: [command = '', ...args],
      inputs,
      sandbox: { infoDescriptor } = {},
    } = await sandbox.prepareProgram({
      argv: ['bash', '--norc', '-c', 'true'],
      env: {},
      workspace,
      limits: defaultScriptLimits(),
    });
    const stdio = Array.from({ length: Math.max(...inputs.keys()) + 1 }, (_, descriptor) =>
      [1, 2, infoDescriptor].includes(descriptor) || inputs.has(descriptor) ? 'pipe' : 'ignore',
    );
    const bare = async (): Promise<void> => {
      const child = spawn(command, args, { env: {}, stdio });
      for (const [descriptor, content] of inputs) {
        const input = child.stdio.at(descriptor);
        if (input instanceof Writable) input.end(content);
      }
      strictEqual((await once(child, 'exit'))[0], 0);
    };
    const [ours = NaN, theirs = NaN] = await medians(
      9,
      () => timed(async () => expectResult(await stage.server.run(id), 'completed')),
      () => timed(() => repeat(BLOCKS, 1, bare)),
    );
    return [
      atMost(
        'A shell block, against the bare sandbox',
        ours / theirs,
        1.5,
        'x',
        `${(ours / BLOCKS).toFixed(1)} against ${(theirs / BLOCKS).toFixed(1)} ms`,
      ),
    ];
  });
}
