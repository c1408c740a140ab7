import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Payload } from '#contracts';
import { Machine, type StandIn, type TreeState } from '#engine';
import type { ExecutionEnvironment } from '#executors';
import type { Plan } from '#language';
import { Workspaces, removeTree } from '#sandbox';
import type { AttemptRunner } from './runs/attempts.js';
import { currentMoment } from './runs/clock.js';
import { TreeDriver } from './runs/tree-driver.js';

interface DryRunOptions {
  id: string;
  plan: Plan;
  origin: Payload<'run.created'>;
  previous?: TreeState;
  standIn: StandIn;
  /** Fills a workspace for `checkout: true`. */
  files: { copyTo(directory: string): Promise<string> };
  /** Cancels it by force. */
  signal: AbortSignal;
}

const NULL_ARTIFACT_STORE = {
  list: () => Promise.resolve({ items: [], next_cursor: null }),
  read: () => Promise.resolve(undefined),
  keep: () => Promise.resolve(),
};

/** Runs a tree as a draft, in memory, until it is finished or all that is left of it is held. Nothing is stored. */
export async function dryRun(
  environment: ExecutionEnvironment,
  { id, plan, origin, previous, standIn, files, signal }: DryRunOptions,
): Promise<TreeState> {
  const machine = Machine.create(id, plan, origin, currentMoment(), previous);
  machine.tree.standIn = standIn;
  const uniqueId = randomUUID();
  const tempDirectory = join(tmpdir(), `pinrun-${uniqueId}`);
  const taskRunner = environment.createTaskRunner(
    new Workspaces(tempDirectory, (_sha, directory) => files.copyTo(directory)),
    NULL_ARTIFACT_STORE,
  );
  // Moderation is a call to the outside, and belongs to live work alone.
  const runner: AttemptRunner = {
    acquire: (task) => taskRunner.acquire(task),
    run: (command, attempt) =>
      taskRunner.run('request' in command.task ? command : { ...command, moderate: undefined }, attempt),
  };
  const errors: unknown[] = [];
  const driver = new TreeDriver(
    { id: uniqueId, commit_sha: uniqueId, source: 'simulation' },
    machine,
    { id: '', files: [] },
    0,
    {
      store: { append: (collect) => Promise.resolve().then(() => Boolean(collect())) },
      runner,
      requestSlot: undefined,
      onRest: () => undefined,
      onError: (_driver, error) => errors.push(error),
    },
  );
  const cancel = (): void => driver.send({ type: 'cancel', runId: id, force: true, by: 'local' });
  signal.addEventListener('abort', cancel);
  try {
    signal.throwIfAborted();
    await driver.runInSlot({ type: 'start' });
    if (errors.length > 0) throw errors[0];
    return machine.tree;
  } finally {
    signal.removeEventListener('abort', cancel);
    await removeTree(tempDirectory);
  }
}
