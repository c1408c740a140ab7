import pino from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Machine, createTree, toNodeHeader, toRunHeader } from '#engine';
import { Catalog } from '#gitops';
import { Store } from '#store';
import { scratch } from '../../../../test/fixtures.js';
import { StoredRun } from '../../../../test/support/stored-runs.js';
import { CrashGuard } from './crash-guard.js';
import { RunControl } from './run-control.js';
import { RunFeed } from './run-feed.js';
import { LocalRunQueue } from './run-queue.js';
import { foldTree } from './fold-tree.js';
import { Scheduler } from './scheduler.js';
import { Trees } from './trees.js';

const START = { type: 'start' };
const WORKS = 'blocks:\n  a: { type: shell, run: "true" }';
const SLEEPS = 'blocks:\n  a: { type: wait, for: 1s }';
const REFUSED = `retired_key: 1\n${WORKS}`;
const OTHER_BLOCKS = 'blocks:\n  other: { type: value, value: 1 }';

/** A server without its API, whose tasks all succeed at once. `worked` has the run of each task. */
async function open() {
  const store = await Store.open(scratch());
  const log = pino({ enabled: false });
  const catalog = new Catalog(store);
  const queue = new LocalRunQueue(1);
  const worked = [];
  const runner = {
    acquire: () => Promise.resolve(() => undefined),
    run: ({ attemptRef }) => Promise.resolve({ output: worked.push(attemptRef.runId) }),
  };
  const trees = new Trees({ store, catalog, runner, queue, log, preflight: () => undefined });
  const guard = new CrashGuard(store, log, true);
  const scheduler = new Scheduler({ store, catalog, trees, guard, queue, maxPendingRuns: 9, log });
  const feed = new RunFeed(store);
  const control = new RunControl(store, trees, guard, feed, {
    authorizeCancel: () => Promise.resolve(),
    redact: (_identity, run) => run,
  });
  onTestFinished(() => scheduler.stop() ?? store.close());
  const add = (yaml, options) => StoredRun.create(store, yaml, options);
  const loads = vi.spyOn(catalog, 'loadFromSnapshot');
  return {
    store,
    trees,
    scheduler,
    control,
    worked,
    add,
    interrupted: async (yaml, options) => (await add(yaml, options)).send(START, { held: true }),
    wasLoaded: ({ id }) => loads.mock.calls.some(([root]) => root.id === id),
    ended: ({ id }) => feed.wait(id, 30),
  };
}

async function eventsOf(store, runId) {
  const { seq } = await store.runs.requireSummary(runId);
  return (await store.events.list(seq, { after: 0, limit: 9999 })).items;
}

test('a large tree is loaded only after the start, and still goes before new runs and obeys on_restart', async () => {
  const { store, scheduler, add, interrupted, wasLoaded, ended, worked } = await open();
  const large = `${WORKS}\n  many: { type: loop, each: [${'1,'.repeat(999)}1], blocks: { v: { type: value, value: 1 } } }`;
  const pending = await add(WORKS);
  const runs = [
    await interrupted(WORKS),
    await interrupted(large),
    await interrupted(`on_restart: fail\n${large}`),
  ];
  await scheduler.recover();
  expect(runs.map(wasLoaded)).toEqual([true, false, false]);

  scheduler.start();
  await ended(pending);
  expect(worked).toEqual([runs[0].id, runs[1].id, pending.id]);
  expect(await ended(runs[2])).toMatchObject({ fail_reason: 'interrupted' });
  const events = await eventsOf(store, runs[1].id);
  expect(events.filter(({ type }) => type === 'run.recovered')).toHaveLength(1);
});

test.each([
  ['whose snapshot is refused', REFUSED, 'retired_key'],
  ['whose journal does not fold', OTHER_BLOCKS, 'names node a'],
])('a run %s fails when it has work to do, as does a resume of one', async (_name, storedAs, reason) => {
  const { store, scheduler, add, interrupted, ended } = await open();
  const previous = await interrupted(WORKS, { storedAs });
  await store.endTree(previous.id, { type: 'run.cancelled', payload: {} });
  const runs = [
    await interrupted(WORKS, { storedAs }),
    await (await add(SLEEPS, { storedAs })).send(START),
    await add(WORKS, { resumes: previous.id }),
  ];
  await scheduler.recover();
  scheduler.start();
  for (const run of runs)
    expect(await ended(run)).toMatchObject({
      fail_reason: 'load_failed',
      error: expect.stringContaining(reason),
    });
  expect((await ended(runs[2])).error).toContain(`it resumes run ${previous.id}`);
});

test('a full batch of trees that cannot be woken does not block the timers behind it', async () => {
  const { trees, scheduler, add, ended } = await open();
  await Promise.all(Array.from({ length: 50 }, async () => (await add(SLEEPS)).send(START)));
  const last = await (await add(SLEEPS.replace('1s', '1m'))).send(START);
  const send = trees.send.bind(trees);
  trees.send = (id, input) => (id === last.id ? send(id, input) : Promise.reject(new Error('not now')));
  scheduler.start();
  expect((await ended(last)).status).toBe('completed');
});

test('a scheduled run is on disk before it starts, so that a crash in its first step can be counted', async () => {
  const { store, scheduler, add, ended } = await open();
  const { id, plan } = await add(WORKS);
  const events = await eventsOf(store, id);
  const machine = Machine.create(
    'fired',
    plan,
    { ...events[0].payload, source: 'schedule' },
    { now: 0, jitter: 0 },
  );
  const statuses = [];
  store.on('synced', () => statuses.push(machine.status));
  scheduler.start();
  const snapshot = await store.readSnapshot(id);
  await scheduler.admit('fired', machine, { plan, snapshot }, { idempotency_key: null, request_hash: null });
  expect([statuses[0], (await ended({ id: 'fired' })).status]).toEqual(['pending', 'completed']);
});

test('a forced cancel ends a tree without loading it, in a journal that folds to the stored rows', async () => {
  const { store, scheduler, control, add, interrupted, wasLoaded, ended } = await open();
  const others = { 'workflows/child.yaml': 'blocks:\n  ok: { type: approval, timeout: 2h }' };
  const run = await interrupted(
    `${WORKS}\n  done: { type: value, value: 1 }
  each: { type: loop, each: [1, 2], parallel: 2, blocks: { c: { type: workflow, workflow: child } } }`,
    { others },
  );
  const queued = await add(WORKS);
  scheduler.start();
  expect(await control.cancel(run.id, true, { name: 'ada' })).toMatchObject({
    status: 'cancelled',
    error: null,
  });
  await control.cancel(queued.id, true, {});
  await scheduler.deliver(queued.id);
  expect([wasLoaded(run), wasLoaded(queued), (await ended(queued)).status]).toEqual([
    false,
    false,
    'cancelled',
  ]);

  expect((await eventsOf(store, run.id)).at(-1)).toMatchObject({
    type: 'run.cancelled',
    payload: { cancelled_by: 'ada' },
  });
  const folded = [...(await foldTree(store, createTree(run.plan), run.id)).runs.values()];
  expect(folded.map(({ status }) => status)).toEqual(['cancelled', 'cancelled', 'cancelled']);
  expect(await Promise.all(folded.map(({ id }) => store.runs.get(id)))).toMatchObject(
    folded.map(toRunHeader),
  );
  for (const { id, nodes } of folded) {
    const { items } = await store.nodes.list(await store.runs.requireSummary(id), { limit: 99 });
    expect(items).toMatchObject([...nodes.values()].map(toNodeHeader));
    expect(items.filter(({ finished_at }) => finished_at === null)).toEqual([]);
  }
  expect((await store.nodes.listOpenApprovals({ limit: 9 })).items).toEqual([]);
});
