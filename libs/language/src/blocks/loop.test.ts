import { expect, test } from 'vitest';
import { World } from '../../../../test/support/world.js';

/** Runs a loop over a text, and returns the loop's node. Each pass returns its item. */
async function loopOver(text, separator) {
  const each = `{{ ${JSON.stringify(Buffer.from(text).toString('base64'))} | base64_decode }}`;
  const blocks = { item: { type: 'value', value: '{{ loop.item }}' } };
  const workflow = { blocks: { l: { type: 'loop', each, separator, max_iterations: 3, blocks } } };
  return (await World.of(JSON.stringify(workflow))).settle().nodes.l;
}

test.each([
  ['a\n   \n\t\nb\n', undefined, ['a', 'b']],
  ['a\r\n \r\nb\r', undefined, ['a', 'b']],
  ['a\rb\r\r\nc', undefined, ['a', 'b', 'c']],
  ['\uFEFFa\n\uFEFF\n\uFEFFb\n\u001A', undefined, ['a', 'b']],
  ['a\n\u00A0\n\u200B\n\u3000\nb', undefined, ['a', 'b']],
  ['a\u2028b\u0085c\u2029', undefined, ['a', 'b', 'c']],
  ['{"a":"x\u2028y"}\n{}', undefined, ['{"a":"x\u2028y"}', '{}']],
  ['  a \nb', undefined, ['  a ', 'b']],
  [' \n', undefined, []],
  ['\uFEFFa, ,b\r\n', ',', ['a', 'b']],
  ['a.b|c', '.', ['a', 'b|c']],
  ['a\r\nb\r\n\r\nc\r\n', '\n\n', ['a\r\nb', 'c']],
  ['a\nb\r\nc', '\r\n', ['a\nb', 'c']],
  ['a\0b\0', '\0', ['a', 'b']],
])('each over %j with the separator %j has the items %j', async (text, separator, items) => {
  expect((await loopOver(text, separator)).output).toEqual(items);
});

test('a text is not split past the most items that a loop may have', async () => {
  expect(JSON.stringify(await loopOver('a\n'.repeat(100_001)))).toContain('more than 100000 items');
});

test.each([
  ['\uFEFF["a",\r\n"b"]\r\n', 'looks like a JSON array'],
  ['a\0\r\0\n\0b\0', 'UTF-16'],
  ['a\nb\n \nc\nd\ne', 'each gave 5 items'],
])('each over %j fails', async (text, message) => {
  expect(JSON.stringify(await loopOver(text))).toContain(message);
});
