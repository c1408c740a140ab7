import { describe, expect, test } from 'vitest';
import { World } from '../../../../test/support/world.js';

const SOURCES = {
  ok: '{ type: linear, prompt: ok }',
  other: '{ type: value, value: { n: 1 } }',
  broken: '{ type: linear, prompt: fail }',
  tolerated: '{ type: linear, prompt: fail, on_error: continue }',
  unwanted: '{ type: value, value: 1, when: false }',
  route: '{ type: router, cases: { left: 1 > 2 }, default: right }',
  failingGate: '{ type: gate, prompt: "no" }',
  toleratedGate: '{ type: gate, prompt: "no", on_error: continue }',
};

/** Runs a workflow with a value block `z` that has the given keys, and with each of the `SOURCES` that they name. */
async function runWithSources(keys) {
  const sources = Object.entries(SOURCES).filter(([id]) => new RegExp(`\\b${id}\\b`).test(keys));
  const value = keys.includes('value:') ? '' : ', value: 1';
  return (
    await World.of(
      `blocks:\n${sources.map(([id, block]) => `  ${id}: ${block}\n`).join('')}  z: { type: value, ${keys}${value} }`,
    )
  ).settle();
}

test.each([
  ['needs: ok', 'completed', 'completed'],
  ['needs: ok.error', 'skipped', 'completed'],
  ['needs: broken', 'skipped', 'failed'],
  ['needs: broken.error', 'completed', 'completed'],
  ['needs: broken.error, when: false', 'skipped', 'failed'],
  ['needs: broken, on_upstream_failure: fail', 'failed', 'failed'],
  ['needs: unwanted, on_upstream_failure: fail', 'skipped', 'completed'],
  ['needs: tolerated', 'completed', 'completed'],
  ['needs: route.left', 'skipped', 'completed'],
  ['needs: route.right', 'completed', 'completed'],
  ['needs: [ok, unwanted]', 'skipped', 'completed'],
  ['needs: [ok, broken], join: any', 'completed', 'failed'],
  ['needs: [unwanted, route.left], join: any', 'skipped', 'completed'],
  ['needs: broken, join: always', 'completed', 'failed'],
  ['needs: [ok, unwanted, route.left], join: none_failed', 'completed', 'completed'],
  ['needs: [ok, broken], join: none_failed', 'skipped', 'failed'],
  ['needs: [ok, failingGate], join: none_failed', 'skipped', 'failed'],
  ['needs: failingGate', 'skipped', 'failed'],
  ['needs: failingGate.fail', 'completed', 'completed'],
  ['needs: toleratedGate', 'skipped', 'completed'],
  ['needs: ok, when: blocks.ok.output', 'failed', 'failed'],
])('with %s the node is %s and the run %s', async (keys, node, run) => {
  const world = await runWithSources(keys);
  expect([world.nodes.z.status, world.run.status]).toEqual([node, run]);
});

describe('upstream', () => {
  test.each([
    ['needs: other', { n: 1 }],
    ['needs: [other, ok]', '{"n":1}\n\nok'],
    ['needs: [other, ok], merge: last', 'ok'],
    ['needs: [other, tolerated, ok], merge: array', [{ n: 1 }, 'ok']],
    ['needs: [other, ok], merge: object', { other: { n: 1 }, ok: 'ok' }],
  ])('with %s is %j', async (keys, expected) => {
    expect((await runWithSources(`${keys}, value: "{{ upstream }}"`)).nodes.z.output).toEqual(expected);
  });
});

test('a block on an error edge reads the error, and a gate that did not pass keeps its output', async () => {
  expect(
    (await runWithSources('needs: broken.error, value: "{{ blocks.broken.error.code }}"')).nodes.z.output,
  ).toBe('provider_rejected');
  expect((await runWithSources('needs: failingGate')).nodes.failingGate).toMatchObject({
    error_code: 'gate_failed',
    output: { pass: false },
  });
});

test("a child's input gets its default if it is passed nil, and a form's defaults fill an approval", async () => {
  const child = {
    'workflows/c.yaml':
      'inputs: { y: { type: string, default: d } }\nblocks: { v: { type: value, value: 1 } }\noutputs: { y: "{{ inputs.y }}" }',
  };
  const yaml =
    'inputs: { x: { required: false } }\nblocks:\n  c: { type: workflow, workflow: c, with: { y: "{{ inputs.x }}" } }\n  ok: { type: approval, schema: { properties: { note: { default: none } } } }';
  const world = (await World.of(yaml, {}, child)).settle();
  world.feed({ type: 'answer', runId: 'root', nodeId: 'ok', approved: true, response: null, by: 'me' });
  expect([world.nodes.c.output, world.nodes.ok.output]).toEqual([{ y: 'd' }, { note: 'none' }]);
});

test('assertions score a node without failing it, but a violated schema fails it', async () => {
  expect((await runWithSources('assert: [output == 1, output == 2]')).nodes.z).toMatchObject({
    status: 'completed',
    eval_score: 0.5,
    eval_passed: false,
  });
  expect(
    (await runWithSources('with: { n: x }, input_schema: { properties: { n: { type: integer } } }')).run
      .fail_reason,
  ).toBe('input_contract_violation');
  expect((await runWithSources('output_schema: { type: string }')).run.fail_reason).toBe(
    'output_contract_violation',
  );
  expect((await runWithSources('output_schema: { type: array }, value: "[1]"')).nodes.z.output).toEqual([1]);
});

test.each([
  ['{ attempts: 5, backoff: 1s, max_backoff: 4s }', [500, 1000, 2000, 2000]],
  ['{ attempts: 9, backoff: 2s, deadline: 5s }', [1000, 2000]],
  ['{ on: [timeout] }', []],
])('with retry: %s the shortest delays are %j', async (retry, delays) => {
  const world = (
    await World.of(`blocks:\n  a: { type: linear, prompt: fail softly, retry: ${retry} }`)
  ).settle();
  expect(world.log.flatMap(({ event }) => event.payload.delay_ms ?? [])).toEqual(delays);
  expect(world.log.map(({ event }) => event.type)).not.toContain('run.paused');
});
