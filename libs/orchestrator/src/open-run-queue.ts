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
  const { databaseUrl: url, maxConcurrentRuns: all, maxConcurrentNodes } = settings;
  if (url === undefined) return new LocalRunQueue(all);
  const { BullRunQueue } = await import('./cluster/bull-queue.js');
  // A server takes no more trees than it could work on, which spreads them.
  return BullRunQueue.open({
    url,
    log,
    limits: { cluster: all, server: Math.min(all, maxConcurrentNodes) },
    needsSlot: (id) =>
      store.runs.head(id).then((head) => head?.status === 'running' && head.wake_at === null),
  });
}
