import { expect, test } from 'vitest';
import { EventDecoder } from './event-decoder.js';

test.each([1, 7, 1000])('events read the same in chunks of %i bytes', (size) => {
  const wire = Buffer.from(': waiting\n\nevent: a\r\ndata: café\r\n\r\ndata:one\ndata: two\n\ndata: last');
  const events = [];
  const decoder = new EventDecoder((data) => events.push(data));
  for (let at = 0; at < wire.length; at += size) decoder.push(wire.subarray(at, at + size));
  decoder.end();
  expect(events).toEqual(['café', 'one\ntwo', 'last']);
});
