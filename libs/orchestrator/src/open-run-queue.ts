import type { Logger } from 'pino';
import type { Store } from '#store';
import { LocalRunQueue, type RunQueue } from './runs/run-queue.js';

interface QueueSettings {
  databaseUrl: string | undefined;
  maxConcurrentRuns: number;
  maxConcurrentNodes: number;
}

/** Opens the in-process queue, or BullMQ if the store is PostgreSQL. */
export async function openRunQueue(settings: QueueSettings, store: Store, log: Logger): Promise<RunQueue> {
  const { databaseUrl: url, maxConcurrentRuns, maxConcurrentNodes } = settings;
  if (url === undefined) return new LocalRunQueue(maxConcurrentRuns);
  const { BullRunQueue } = await import('./cluster/bull-queue.js');
  // A server takes no more trees than it can run nodes at once, which spreads the trees over the cluster. It still
  // takes two, so that one tree cannot keep it to itself.
  const server = Math.min(maxConcurrentRuns, Math.max(2, maxConcurrentNodes));
  return BullRunQueue.open({
    url,
    log,
    limits: { cluster: maxConcurrentRuns, server },
    findRoot: (id) => store.runs.findSummary(id),
  });
}
