import { strictEqual } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pinrun } from '../test/support/cli.js';
import { CLEAN_ENV, Repo, finish } from '../test/support/repo.js';
import type { Stage } from '../test/support/stage.js';
import { type Figure, atMost, expectResult, medians, onStage, repeat, timed } from './measure.js';
import { valueChain } from './workloads.js';

const WORKFLOWS = 1000;
const COMMITS = 10_000;

/** Each commit changes one copy of the research example, and every copy calls the same child. */
function grow({ repo }: Stage): void {
  const research = readFileSync('workflows/research.yaml', 'utf8');
  repo.commit({ 'workflows/publish.yaml': readFileSync('workflows/publish.yaml') });
  const commits = Array.from({ length: COMMITS }, (_, index) => {
    const yaml = `# ${index}\n${research}`;
    const file = `M 100644 inline workflows/copy${index % WORKFLOWS}.yaml\ndata ${Buffer.byteLength(yaml)}\n${yaml}\n`;
    return `commit refs/heads/main\ncommitter Test <test@example.com> ${1e9 + index} +0000\ndata 0\n${index === 0 ? `from ${repo.head}\n` : ''}${file}`;
  });
  execFileSync('git', ['fast-import', '--quiet'], {
    cwd: repo.path,
    env: CLEAN_ENV,
    input: commits.join(''),
  });
  repo.git('reset', '--hard');
}

function timeStarts(stage: Stage): () => Promise<number> {
  const id = stage.add(valueChain(1));
  return () => timed(() => repeat(200, 1, async () => expectResult(await stage.server.run(id), 1)));
}

/** A push to main, less one to a branch that has no gate. The server is new each time, so nothing is cached. */
async function timeGate({ server, directory }: Stage): Promise<number> {
  const clone = await Repo.clone(`${server.url}/git`, join(directory, 'clone'));
  const pushTo = (branch: string) => async (): Promise<number> => {
    await server.restart('SIGTERM');
    clone.commit({
      'workflows/copy1.yaml': `# ${Math.random()}\n${readFileSync('workflows/research.yaml', 'utf8')}`,
    });
    return timed(async () => strictEqual((await clone.push('origin', `HEAD:refs/heads/${branch}`)).code, 0));
  };
  const [gated = NaN, free = NaN] = await medians(5, pushTo('main'), pushTo('side'));
  return gated - free;
}

export function largeRepository(): Promise<Figure[]> {
  return onStage({}, (small) =>
    onStage({}, async (large) => {
      grow(large);
      const [few = NaN, many = NaN] = await medians(9, timeStarts(small), timeStarts(large));
      return [
        atMost(
          'A run among 1,000 workflows and 10,000 commits, against one in a small repository',
          many / few,
          1.2,
          'x',
          `${(many / 200).toFixed(1)} against ${(few / 200).toFixed(1)} ms`,
        ),
        atMost('What the gate adds to a one-file push there', (await timeGate(large)) / 1000, 1, ' s'),
      ];
    }),
  );
}

export async function validateTime(): Promise<Figure[]> {
  const here = process.cwd();
  const [ours = NaN, bare = NaN] = await medians(
    15,
    () => timed(async () => strictEqual((await pinrun(here, ['validate'])).code, 0)),
    () => timed(() => finish(process.execPath, ['-e', '0'], here)),
  );
  return [
    atMost(
      '`pinrun validate` on the examples, against `node -e 0`',
      ours / bare,
      5,
      'x',
      `${ours.toFixed(0)} against ${bare.toFixed(0)} ms`,
    ),
  ];
}
