import { describe, expect, test } from 'vitest';
import { LIMITS } from '#contracts';
import { EventDecoder } from './event-decoder.js';

const MIB = 1024 * 1024;

function decode(body, chunkSize = Infinity) {
  const bytes = Buffer.from(body);
  const events = [];
  const decoder = new EventDecoder((data) => events.push(data));
  for (let at = 0; at < bytes.length; at += chunkSize) decoder.push(bytes.subarray(at, at + chunkSize));
  decoder.end();
  return { events, strayText: decoder.strayText };
}

describe.each([1, 2, 7, 1000])('in chunks of %i bytes', (size) => {
  test('comments, event types and both kinds of line end can be mixed', () => {
    const body = ': waiting\n\nevent: a\r\ndata: café\r\n\r\ndata:one\ndata: two\n\ndata: last';
    expect(decode(body, size).events).toEqual(['café', 'one\ntwo', 'last']);
  });

  test('multi-byte characters stay whole', () => {
    expect(decode('data: é€😀\n\n', size).events).toEqual(['é€😀']);
  });

  test('CRLF is one line end', () => {
    expect(decode('data: a\r\ndata: b\r\n\r\ndata: c\r\n\r\n', size).events).toEqual(['a\nb', 'c']);
  });

  test.each(['', '\n', '\r', '\r\n'])('a last event that ends with %j is delivered', (ending) => {
    expect(decode(`data: last${ending}`, size).events).toEqual(['last']);
  });

  test('each line of data is trimmed, and empty data is skipped', () => {
    const body = 'data:   [DONE] \t\n\ndata:\n\ndata:   \n\nevent: ping\n\ndata:  a \ndata:  b \n\n';
    expect(decode(body, size).events).toEqual(['[DONE]', 'a\nb']);
  });

  test.each([
    ['JSON on one line', '{"error": {"message": "a: b"}}', '{"error": {"message": "a: b"}}'],
    ['JSON on several lines', '{\n  "error": {\n\n"code":400}\n}\n', '{  "error": {"code":400}}'],
    ['plain text', 'Bad gateway', 'Bad gateway'],
  ])('a body of %s is kept as stray text', (_kind, body, strayText) => {
    expect(decode(body, size)).toEqual({ events: [], strayText });
  });

  test('comments and the fields of events are not stray text', () => {
    const body = ': keep-alive\n\nevent: a\nid: 1\nretry: soon\ndata: b\n\n{"error":"No"}';
    expect(decode(body, size)).toEqual({ events: ['b'], strayText: '{"error":"No"}' });
  });
});

test('only the start of the stray text is kept', () => {
  expect(decode(`${'x'.repeat(100)}\n`.repeat(1000)).strayText).toHaveLength(10_000);
});

test('an error that the callback throws reaches the caller', () => {
  const decoder = new EventDecoder(() => {
    throw new Error('unreadable');
  });
  expect(() => decoder.push(Buffer.from('data: a\n\n'))).toThrow('unreadable');
});

describe('the size limit', () => {
  function pushPastLimit(text) {
    const chunk = Buffer.from(text);
    const decoder = new EventDecoder(() => undefined);
    for (let sent = 0; sent <= LIMITS.ipcMessageBytes + MIB; sent += chunk.length) decoder.push(chunk);
  }

  test.each(['x', 'é'])('stops a line of "%s" that never ends', (character) => {
    expect(() => pushPastLimit(character.repeat(MIB))).toThrow('a message is larger than 64 MiB');
  });

  test('stops an event that never ends', () => {
    expect(() => pushPastLimit(`data: ${'x'.repeat(MIB)}\n`)).toThrow('an event of its stream does not end');
  });

  test('does not apply to the stream as a whole', () => {
    expect(() => pushPastLimit(`${'x'.repeat(MIB)}\n\ndata: `)).not.toThrow();
  });
});

test('a huge line in small chunks takes linear time', () => {
  const before = process.cpuUsage();
  const { events } = decode(`data: ${'x'.repeat(8 * MIB)}\n\n`, 256);
  const { user, system } = process.cpuUsage(before);
  expect(events.map((data) => data.length)).toEqual([8 * MIB]);
  // Scanning the line again for each chunk would read 128 GiB, which takes far longer than this.
  expect((user + system) / 1e6).toBeLessThan(2);
});
