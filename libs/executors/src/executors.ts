import PQueue from 'p-queue';
import type { Logger } from 'pino';
import { type BlockResult, Failure } from '#contracts';
import type { Command, Outcome, Task } from '#engine';
import type { ModerationGateway } from '#models';
import { type Attempt, type ExecutorTable, runTask } from './executor.js';
import { Gathering } from './gathering.js';
import { runModerated } from './moderated.js';

export type Execution = Extract<Command, { type: 'execute' }>;

/** Carries attempts out. */
export interface Performer {
  /** Calls `work` when there is room for the task. */
  schedule(task: Task, work: () => Promise<void>): Promise<void>;
  run(execution: Execution, attempt: Attempt): Promise<Outcome>;
}

/** It touches nothing outside itself, so nothing but its journal can tell whether it ran, or how often. */
export function isPure({ task, moderate }: Execution): boolean {
  return task.type === 'javascript' && !moderate;
}

/** Its worker gets ready while its start is synced, and only the call to the model waits for that. */
function onlyAsks({ task, moderate }: Execution): boolean {
  return task.type === 'llm' && task.tools.length === 0 && !moderate;
}

/** A run waits for its aborted attempts, so one that cannot be made to end is given up on. */
function unlessStuck(work: Promise<BlockResult>, { signal, kill }: Attempt): Promise<BlockResult> {
  return new Promise((resolve, reject) => {
    const giveUpIn = (ms: number) => (): void => void setTimeout(reject, ms, signal.reason).unref();
    signal.addEventListener('abort', giveUpIn(8000));
    kill.addEventListener('abort', giveUpIn(1000));
    work.then(resolve, reject);
  });
}

/** The table of executors, with what wraps them all: the limit on blocks in flight, moderation, and gathering. */
export class Executors implements Performer {
  private readonly inFlight: PQueue;

  constructor(
    private readonly table: ExecutorTable,
    maxInFlight: number,
    private readonly moderation: ModerationGateway,
    private readonly log: Logger,
  ) {
    this.inFlight = new PQueue({ concurrency: maxInFlight });
  }

  schedule(task: Task, work: () => Promise<void>): Promise<void> {
    const { lane } = this.table[task.type];
    return lane ? lane.add(() => this.inFlight.add(work)) : this.inFlight.add(work);
  }

  get load(): { working: number; waiting: number } {
    return {
      working: this.inFlight.pending,
      waiting: Object.values(this.table).reduce(
        (sum, { lane }) => sum + (lane?.size ?? 0),
        this.inFlight.size,
      ),
    };
  }

  /** Starts nothing more, and settles when what has started has ended. */
  drain(): Promise<void> {
    this.inFlight.pause();
    return this.inFlight.onPendingZero();
  }

  /** Nothing with a side effect begins before the attempt's start is on disk. */
  async run(execution: Execution, given: Attempt): Promise<Outcome> {
    const { task, moderate, ticket } = execution;
    if (!isPure(execution) && !onlyAsks(execution)) await given.durable();
    const gathering = new Gathering((observation) => given.observe(observation));
    const attempt: Attempt = { ...given, observe: (observation) => gathering.add(observation) };
    const run = (wrapped: Attempt): Promise<BlockResult> => runTask(this.table, task.type, task, wrapped);
    try {
      given.signal.throwIfAborted();
      return await unlessStuck(
        moderate ? runModerated(this.moderation, moderate, task, attempt, run) : run(attempt),
        given,
      );
    } catch (error) {
      if (error instanceof Failure) return error;
      if (given.signal.aborted) return new Failure('interrupted', 'the attempt was aborted');
      this.log.error({ err: error, run_id: ticket.runId, node_id: ticket.nodeId }, 'An executor failed');
      return new Failure('internal_error', "Pinrun itself failed; the server's log has the details");
    } finally {
      gathering.close();
    }
  }
}
