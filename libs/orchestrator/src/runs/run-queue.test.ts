import { EventEmitter, once } from 'node:events';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sharedPostgres } from '../../../../test/fixtures.js';
import { BullRunQueue } from '../cluster/bull-queue.js';
import { LocalRunQueue } from './run-queue.js';

const postgres = await sharedPostgres();

describe.each([
  ['p-queue', (limit) => Promise.resolve(new LocalRunQueue(limit))],
  [
    'BullMQ',
    async (limit) =>
      BullRunQueue.open({
        url: await postgres.newDatabase(),
        limits: { cluster: limit, server: 9 },
        needsSlot: () => Promise.resolve(false),
        log: pino({ enabled: false }),
      }),
  ],
])('%s', (_name, open) => {
  /**
   * Queues the trees, and treats an id in capitals as a started tree. Returns the order of delivery, and the highest
   * number of trees that held a slot at once.
   */
  async function deliver(limit, ids) {
    const queue = await open(limit);
    onTestFinished(() => queue.close());
    for (const id of [...ids, 'last']) queue.enqueue(id, id === id.toUpperCase() ? 'started' : 'new');
    const arrivals = new EventEmitter();
    const order = [];
    let active = 0;
    let maxActive = 0;
    queue.start(async (id) => {
      order.push(id);
      active++;
      maxActive = Math.max(maxActive, active);
      arrivals.emit('next');
      // Each tree holds its slot until all the slots are taken.
      if (active < limit && !order.includes('last')) await once(arrivals, 'next');
      active--;
    });
    while (!order.includes('last')) await once(arrivals, 'next');
    return { order, maxActive };
  }

  test('delivers started trees first, the rest in order, and each tree once', async () => {
    expect((await deliver(1, ['a', 'b', 'a', 'C', 'd', 'E'])).order).toEqual([
      'C',
      'E',
      'a',
      'b',
      'd',
      'last',
    ]);
  });

  test('reaches the concurrency limit, and never exceeds it', async () => {
    expect((await deliver(2, ['a', 'b', 'c', 'd', 'e'])).maxActive).toBe(2);
  });
});
