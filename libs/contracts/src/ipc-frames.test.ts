import * as fc from 'fast-check';
import { expect, test } from 'vitest';

import { FrameDecoder, encodeFrame } from './ipc-frames.js';
import { decodeWorkerMessage } from './ipc.js';

const PROPERTY_OPTIONS = { seed: 8, numRuns: 1000 };
const json = fc.jsonValue({ maxDepth: 3, stringUnit: 'binary' });

test('messages are decoded whole, wherever the stream is split into chunks', () => {
  fc.assert(
    fc.property(fc.array(fc.record({ json })), fc.integer({ min: 1, max: 50 }), (messages, size) => {
      const bytes = Buffer.from(messages.map(encodeFrame).join(''));
      const decoder = new FrameDecoder();
      const lines = [];
      for (let offset = 0; offset < bytes.length; offset += size)
        lines.push(...decoder.push(bytes.subarray(offset, offset + size)));
      expect(lines).toEqual(messages.map((message) => JSON.stringify(message)));
    }),
    PROPERTY_OPTIONS,
  );
});

test('any line either decodes to a worker message or throws an expected error', () => {
  const almostValid = fc.record({
    type: fc.constant('result'),
    grant: fc.oneof(fc.string(), json),
    result: fc.oneof(fc.record({ output: json }), json),
  });
  const deeplyNested = fc
    .nat(50_000)
    .map(
      (depth) => `{"type":"result","grant":"","result":{"output":${'['.repeat(depth)}0${']'.repeat(depth)}}}`,
    );
  const outcomes = new Set();
  fc.assert(
    fc.property(
      fc.oneof(fc.string({ unit: 'binary' }), almostValid.map(encodeFrame), deeplyNested),
      (line) => {
        try {
          outcomes.add(decodeWorkerMessage(line).type);
        } catch (error) {
          outcomes.add(error.name === 'Error' ? error.message : error.name);
        }
      },
    ),
    PROPERTY_OPTIONS,
  );
  expect(outcomes).toEqual(
    new Set(['result', 'SyntaxError', 'ZodError', 'a value is nested more than 64 levels deep']),
  );
});
