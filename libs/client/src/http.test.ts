import { expect, test } from 'vitest';
import { createClient } from './client.js';

// Nothing is sent in these tests, so no server is needed.
const url = 'http://127.0.0.1:1';

test.each([
  ['an idempotency key', {}, { idempotencyKey: 'заказ' }, 'idempotency-key'],
  ['a request id', {}, { requestId: 'two\nlines' }, 'x-request-id'],
  ['a token', { token: 'pinrun_abc…' }, {}, 'authorization'],
])('%s that no header can carry is the mistake of the caller', async (_name, client, options, header) => {
  await expect(createClient({ url, ...client }).runWorkflow('a', {}, options)).rejects.toEqual(
    new TypeError(`The header "${header}" has a character that HTTP cannot carry; use plain ASCII.`),
  );
});

test.each(['127.0.0.1:1', 'localhost:1'])(
  'the url %s is refused at once, and not retried',
  async (address) => {
    await expect(createClient({ url: address }).waitForRun('a')).rejects.toEqual(
      new TypeError("The client's url must start with http:// or https://."),
    );
  },
);
