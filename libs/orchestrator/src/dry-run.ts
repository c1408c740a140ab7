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

interface DryRun {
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

const KEEPS_NOTHING = {
  list: () => Promise.resolve({ items: [], next_cursor: null }),
  read: () => Promise.resolve(undefined),
  keep: () => Promise.resolve(),
};

/** Runs a tree as a draft, in memory, until it is finished or all that is left of it is held. Nothing is stored. */
export async function dryRun(
  environment: ExecutionEnvironment,
  { id, plan, origin, previous, standIn, files, signal }: DryRun,
): Promise<TreeState> {
  const machine = Machine.create(id, plan, origin, currentMoment(), previous);
  machine.tree.standIn = standIn;
  const own = randomUUID();
  const scratch = join(tmpdir(), `pinrun-${own}`);
  const real = environment.createTaskRunner(
    new Workspaces(scratch, (_sha, directory) => files.copyTo(directory)),
    KEEPS_NOTHING,
  );
  // Moderation is a call to the outside, and belongs to live work alone.
  const runner: AttemptRunner = {
    acquire: (task) => real.acquire(task),
    run: (command, attempt) =>
      real.run('request' in command.task ? command : { ...command, moderate: undefined }, attempt),
  };
  const faults: unknown[] = [];
  const driver = new TreeDriver(
    { id: own, commit_sha: own, source: 'simulation' },
    machine,
    { id: '', files: [] },
    0,
    {
      store: { append: (collect) => Promise.resolve().then(() => Boolean(collect())) },
      runner,
      requestSlot: undefined,
      onRest: () => undefined,
      onError: (_driver, error) => faults.push(error),
    },
  );
  const cancel = (): void => driver.send({ type: 'cancel', runId: id, force: true, by: 'local' });
  signal.addEventListener('abort', cancel);
  try {
    signal.throwIfAborted();
    await driver.runInSlot({ type: 'start' });
    if (faults.length > 0) throw faults[0];
    return machine.tree;
  } finally {
    signal.removeEventListener('abort', cancel);
    await removeTree(scratch);
  }
}
