import { expect, test } from 'vitest';
import { World } from '../../../../test/support/world.js';

const loop = async (keys, blocks, after = '') =>
  (await World.of(`blocks:\n  l: { type: loop, ${keys}, blocks: { ${blocks} } }\n${after}`)).settle();
const value = (template) => `v: { type: value, value: "${template}" }`;

test.each([
  ['each: [a, b]', '{{ loop.index }}/{{ loop.count }} {{ loop.item }}', ['0/2 a', '1/2 b']],
  ['each: []', 'x', []],
  ['each: "a\\r\\nb\\n"', '{{ loop.item }}', ['a', 'b']],
  ['each: "a;b", separator: ";"', '{{ loop.item }}', ['a', 'b']],
  ['each: [a, b, c]', '{{ loop.previous.v.output }}{{ loop.item }}', ['a', 'ab', 'abc']],
  ['each: [a, b, c]', '{{ loop.history | size }}', [0, 1, 2]],
  ['each: [a], output: { got: "{{ blocks.v.output }}" }', 'x', [{ got: 'x' }]],
  ['until: blocks.v.output == 2', '{{ loop.index }}', 2],
])('a loop with %s around the template %s returns %j', async (keys, template, output) => {
  expect((await loop(keys, value(template))).nodes.l.output).toEqual(output);
});

test('a nested loop reads the loop around it', async () => {
  const world = await loop(
    'each: [a, b]',
    `m: { type: loop, each: [1, 2], blocks: { ${value('{{ loop.parent.item }}{{ loop.item }}')} } }`,
  );
  expect(world.nodes.l.output).toEqual([
    ['a1', 'a2'],
    ['b1', 'b2'],
  ]);
  expect(world.nodes['l[1].m[0].v'].output).toBe('b1');
});

test('parallel limits how many iterations run at once, and the output keeps the order of the items', async () => {
  const world = await loop(
    'each: [1, 2, 3, 4, 5], parallel: 2',
    'w: { type: wait, for: 10, when: loop.item != 2 }, v: { type: value, needs: w, join: always, value: "{{ loop.item }}" }',
  );
  expect(world.nodes.l.output).toEqual([1, 2, 3, 4, 5]);
  expect(Date.parse(world.run.finished_at) - Date.parse(world.run.started_at)).toBe(20_000);
});

test('no more iterations start after one has failed', async () => {
  const world = await loop('each: [ok, fail, never]', 'a: { type: linear, prompt: "{{ loop.item }}" }');
  expect(Object.keys(world.nodes)).toEqual(['l', 'l[0].a', 'l[1].a']);
  expect(world.run.error).toBe('l[1].a: fail');
});

test('text that is a JSON array is not treated as one item, and outputs that grow too large stop the loop at once', async () => {
  expect((await loop('each: "[1, 2]"', value('x'))).run.error).toContain('parse_json');
  const world = await loop(
    'each: "{{ (1..30) }}"',
    value("{% assign s = 'xxx' %}{% for i in (1..20) %}{% assign s = s | append: s %}{% endfor %}{{ s }}"),
  );
  expect([world.run.error, Object.keys(world.nodes).length]).toEqual([
    expect.stringContaining('give the loop a smaller "output"'),
    7,
  ]);
});

test('a list longer than max_iterations is an error', async () => {
  expect((await loop('each: [1, 2], max_iterations: 1', value('x'))).run.error).toContain(
    'max_iterations is 1',
  );
});

test('a gate that until reads may take its fail exit; running out of iterations fails the loop, unless a block needs that exit', async () => {
  const parts = ["until: blocks.g.exit == 'pass', max_iterations: 2", 'g: { type: gate, prompt: "no" }'];
  const world = await loop(...parts);
  expect([world.nodes['l[1].g'].status, world.run.fail_reason]).toEqual(['completed', 'loop_exhausted']);
  expect((await loop(...parts, '  z: { type: value, needs: l.exhausted, value: 1 }')).run.status).toBe(
    'completed',
  );
});
