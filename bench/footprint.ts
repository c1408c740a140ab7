import { strictEqual } from 'node:assert';
import { setTimeout as delay } from 'node:timers/promises';
import { descendants, megabytes } from '../test/support/processes.js';
import type { Server } from '../test/support/server.js';
import { type Figure, atMost, expectResult, medians, onStage, repeat, timed } from './measure.js';
import { valueChain } from './workloads.js';

const PAUSED_RUNS = 10_000;

async function startUp(server: Server): Promise<{ ms: number; mb: number }> {
  const restart = async (): Promise<number> => {
    await server.stop();
    return timed(() => server.start());
  };
  const [ms = NaN] = await medians(5, restart);
  await delay(1000);
  return { ms, mb: megabytes([server.pid, ...descendants(server.pid)]) };
}

export function readiness(): Promise<Figure[]> {
  return onStage({}, async ({ server }) => {
    const { ms, mb } = await startUp(server);
    return [atMost('Start-up', ms / 1000, 2, ' s'), atMost('Idle memory, host and workers', mb, 200, ' MB')];
  });
}

export function pausedRuns(): Promise<Figure[]> {
  return onStage({}, async (stage) => {
    const { server } = stage;
    const id = stage.add('blocks:\n  ok: { type: approval, timeout: 7d }');
    const empty = await startUp(server);
    await repeat(PAUSED_RUNS, 20, async () => strictEqual((await server.run(id)).status, 'paused'));
    // They hold no slot, or this would never start.
    expectResult(await stage.run(valueChain(1)), 1);
    const full = await startUp(server);
    return [
      atMost('Start-up added by 10,000 paused runs', (full.ms - empty.ms) / 1000, 1, ' s'),
      atMost('Memory added by 10,000 paused runs', full.mb - empty.mb, 20, ' MB'),
    ];
  });
}
