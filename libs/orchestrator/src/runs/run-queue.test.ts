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
  /** Queues trees, of which those in capitals have begun. Gives their order, and the most that were out at once. */
  async function deliver(limit, ids) {
    const queue = await open(limit);
    onTestFinished(() => queue.close());
    for (const id of [...ids, 'last']) queue.enqueue(id, id === id.toUpperCase());
    const arrivals = new EventEmitter();
    const order = [];
    let [out, most] = [0, 0];
    queue.start(async (id) => {
      order.push(id);
      most = Math.max(most, ++out);
      arrivals.emit('next');
      // Each holds its slot until all the slots are taken.
      if (out < limit && !order.includes('last')) await once(arrivals, 'next');
      out--;
    });
    while (!order.includes('last')) await once(arrivals, 'next');
    return { order, most };
  }

  test('trees that have begun go first, the rest in order, and each once', async () => {
    expect((await deliver(1, ['a', 'b', 'a', 'C', 'd', 'E'])).order).toEqual([
      'C',
      'E',
      'a',
      'b',
      'd',
      'last',
    ]);
  });

  test('the limit is reached, and never passed', async () => {
    expect((await deliver(2, ['a', 'b', 'c', 'd', 'e'])).most).toBe(2);
  });
});
