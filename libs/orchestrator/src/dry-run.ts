import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { EventPayload } from '#contracts';
import { Machine, type Stub, type TreeState } from '#engine';
import type { ExecutionEnvironment } from '#executors';
import type { Plan } from '#language';
import { WorkspaceManager, removeDirectory } from '#sandbox';
import type { AttemptRunner } from './runs/attempts.js';
import { readClock } from './runs/clock.js';
import { type DriverDependencies, TreeDriver } from './runs/tree-driver.js';
import { SpilledValues } from './values/spilled-values.js';
import type { ValueLoader, ValueSource } from './values/value-loader.js';

interface DryRunOptions {
  id: string;
  plan: Plan;
  origin: EventPayload<'run.created'>;
  /** In a backtest, the tree of the run that is replayed. */
  previous?: { tree: TreeState; values: ValueSource };
  /** Decides for each attempt whether to supply its outcome, pause its node for good (`'pause'`), or really run it. */
  stub: Stub;
  /** Fills a workspace for `checkout: true`. */
  files: { copyTo(directory: string): Promise<string> };
  /** Aborting this signal cancels the run by force. */
  signal: AbortSignal;
}

const NULL_STORE: DriverDependencies['store'] = {
  // Accepts each write asynchronously, as the real store does, and discards its changes.
  append: (collect) => Promise.resolve().then(() => Boolean(collect())),
  // A dry run really undoes nothing, so it is in conflict with no other run.
  effects: { request: () => Promise.resolve(null) },
};

const NULL_ARTIFACT_STORE = {
  list: () => Promise.resolve({ items: [], next_cursor: null }),
  read: () => Promise.resolve(undefined),
  save: () => Promise.resolve(),
};

/**
 * Runs a tree in memory as a draft, for a workflow test or a backtest. Nothing is stored. `inspect` is called when the
 * tree has finished, or when all its remaining work waits for nodes that the stub has paused. The tree's values can be
 * read only until it resolves.
 */
export async function dryRun<Result>(
  environment: ExecutionEnvironment,
  { id, plan, origin, previous, stub, files, signal }: DryRunOptions,
  inspect: (tree: TreeState, values: ValueLoader) => Promise<Result>,
): Promise<Result> {
  const machine = Machine.create(id, plan, origin, readClock(), previous?.tree);
  machine.tree.stub = stub;
  const uniqueId = randomUUID();
  const tempDirectory = join(tmpdir(), `pinrun-${uniqueId}`);
  const taskRunner = environment.createTaskRunner(
    new WorkspaceManager(tempDirectory, (_sha, directory) => files.copyTo(directory)),
    NULL_ARTIFACT_STORE,
  );
  // Moderation calls an outside service, so a dry run keeps it only for the tasks that call a real model anyway.
  const runner: AttemptRunner = {
    acquire: (...request) => taskRunner.acquire(...request),
    run: (command, attempt) => {
      const callsModel = 'request' in command.task;
      return taskRunner.run(callsModel ? command : { ...command, moderate: undefined }, attempt);
    },
  };
  const errors: unknown[] = [];
  const root = { id: uniqueId, commit_sha: uniqueId, source: 'simulation' } as const;
  const emptySnapshot = { id: '', files: [] };
  const epoch = 0;
  const driver = new TreeDriver(root, machine, emptySnapshot, epoch, {
    store: NULL_STORE,
    valueSource: new SpilledValues(join(tempDirectory, 'values'), previous?.values),
    runner,
    maxStoredBytes: environment.maxRunBytes,
    requestSlot: undefined,
    onRest: () => undefined,
    onError: (_driver, error) => errors.push(error),
  });
  const cancel = (): void => driver.send({ type: 'cancel', runId: id, force: true, by: 'local' });
  signal.addEventListener('abort', cancel);
  try {
    signal.throwIfAborted();
    await driver.runInSlot({ type: 'start' });
    if (errors.length > 0) throw errors[0];
    return await inspect(machine.tree, driver.values);
  } finally {
    signal.removeEventListener('abort', cancel);
    driver.values.close();
    await removeDirectory(tempDirectory);
  }
}
