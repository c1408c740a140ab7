import { expect, test } from 'vitest';
import { ROOT, World } from '../../../../test/support/world.js';

test('a forced cancel kills an undo that is running inside a completed child', async () => {
  const world = await World.of(
    'blocks: { c: { type: workflow, workflow: child }, last: { type: linear, needs: c, prompt: fail } }',
    {},
    { 'workflows/child.yaml': 'blocks: { v: { type: value, value: 1, undo: { type: shell, run: tidy } } }' },
  );
  const undo = () => [...world.nodeRecords.values()].find(({ node_id }) => node_id === 'v~undo');
  while (undo()?.status !== 'running') world.step();
  world.feed({ type: 'cancel', runId: ROOT, force: true, by: 'me' });
  expect(world.killed).toEqual([ROOT, world.nodes.c.child_run_id]);
});
