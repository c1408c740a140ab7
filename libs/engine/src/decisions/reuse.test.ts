import { expect, test } from 'vitest';
import { ROOT, World } from '../../../../test/support/world.js';

const CHILD = { 'workflows/ask.yaml': 'blocks:\n  ok: { type: approval }' };

/** The ids of the nodes that a resume reuses, in any run of its tree. */
async function reusedAfter(before, after, answer = (_world) => {}) {
  const old = (await World.of(before, {}, CHILD)).settle();
  answer(old);
  const resumed = new World((await World.of(after, {}, CHILD)).plan, {}, old.settle()).settle();
  return [...resumed.nodeRecords.values()].filter((node) => node.reused).map((node) => node.node_id);
}

test.each([
  [
    'an approval in a child',
    '{ type: workflow, needs: a, workflow: ask }',
    ['a', 'w', 'ok'],
    (world) =>
      world.feed({
        type: 'answer',
        runId: world.journals[1].runId,
        nodeId: 'ok',
        approved: true,
        response: null,
        by: 'me',
      }),
  ],
  [
    'a signal',
    '{ type: wait, needs: a, signal: go }',
    ['a', 'w'],
    (world) => world.feed({ type: 'signal', runId: ROOT, name: 'go', data: 1, by: 'me' }),
  ],
])('%s is reused only if everything upstream of it is the same', async (_what, block, reused, answer) => {
  const yaml = (version) => `blocks:\n  a: { type: value, value: ${version} }\n  w: ${block}`;
  expect([await reusedAfter(yaml(1), yaml(1), answer), await reusedAfter(yaml(1), yaml(2), answer)]).toEqual([
    reused,
    [],
  ]);
});

test('after an undone node, blocks with side effects run again, but a plain model call is reused', async () => {
  const yaml = `blocks:
  create: { type: http, url: "https://a.test", undo: { type: http, url: "https://a.test" } }
  fill: { type: http, needs: create, url: "https://a.test" }
  talk: { type: linear, needs: create, prompt: hello }
  apart: { type: http, url: "https://a.test" }
  ship: { type: linear, needs: [fill, talk, apart], prompt: fail }`;
  expect(await reusedAfter(yaml, yaml)).toEqual(['apart', 'talk']);
});

test('nothing inside a loop that was undone is reused', async () => {
  const yaml = `blocks:
  all:
    type: loop
    each: [1, 2]
    blocks: { create: { type: http, url: "https://a.test" } }
    undo: { type: http, url: "https://a.test" }
  apart: { type: http, url: "https://a.test" }
  ship: { type: linear, needs: [all, apart], prompt: fail }`;
  expect(await reusedAfter(yaml, yaml)).toEqual(['apart']);
});

test('a node whose undo was cut off by a forced cancel is not reused', async () => {
  const old = await World.of(`blocks:
  create: { type: http, url: "https://a.test", undo: { type: http, url: "https://a.test" } }
  ship: { type: linear, needs: create, prompt: fail }`);
  while (old.nodes['create~undo']?.status !== 'running') old.step();
  old.feed({ type: 'cancel', runId: ROOT, force: true, by: 'me' });
  const { create } = new World(old.plan, {}, old.settle()).settle().nodes;
  expect([old.nodes.create.undone, create.reused]).toEqual([false, false]);
});
