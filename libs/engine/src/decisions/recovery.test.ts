import { expect, test } from 'vitest';
import { World } from '../../../../test/support/world.js';

const SEND = 'send: { type: http, url: "https://a.test" }';

test.each([
  ['a loop', `type: loop, each: [1], blocks: { ${SEND} }`],
  ['a workflow block', 'type: workflow, workflow: child'],
])('on_restart on %s applies to the work inside it that a crash interrupts', async (_what, keys) => {
  const afterCrash = async (policy) => {
    const yaml = `blocks: { all: { ${keys}, on_restart: ${policy} } }`;
    const world = await World.of(yaml, {}, { 'workflows/child.yaml': `blocks: { ${SEND} }` });
    const send = () => [...world.nodeRecords.values()].find(({ node_id }) => node_id.endsWith('send'));
    while (send()?.status !== 'running') world.step();
    world.crash();
    return [world.settle().run.status, send().error_code];
  };
  expect([await afterCrash('resume'), await afterCrash('fail')]).toEqual([
    ['completed', null],
    ['failed', 'interrupted'],
  ]);
});
