import type PQueue from 'p-queue';
import type { BlockResult, Failure } from '#contracts';
import type { Observation, RecordedAnswer, Task, WorkspaceState } from '#engine';

/** What an executor may know of, and say about, the attempt that it carries out. */
export interface Attempt {
  run: {
    id: string;
    commitSha: string;
    isDraft: boolean;
    resumedFrom: string | null;
    workspace: WorkspaceState;
  };
  /** Attempts share a worker only if this is the same. */
  affinity: string;
  /** The same for every attempt at this work, and for no other work. */
  identity: string;
  /** It is a tool call: a model asked for it. */
  byModel: boolean;
  /** On abort, an executor stops its work, reports what that cost, and throws. */
  signal: AbortSignal;
  /** After `signal`: there is no more time to tidy up. */
  kill: AbortSignal;
  observe(observation: Observation): void;
  /** Settles when the attempt's start, and all that was observed, is on disk. */
  durable(): Promise<void>;
  /** The answer that this attempt was given before it was cut off. */
  recorded(requestHash: string): RecordedAnswer | undefined;
  budgetFault(unpricedModel: string | undefined): Failure | undefined;
}

export type TaskOf<Type extends Task['type']> = Extract<Task, { type: Type }>;

export interface Executor<Type extends Task['type']> {
  /** For an executor with a capacity of its own. An attempt waits here before it starts, and its timeout with it. */
  lane?: PQueue;
  /** Throws a `Failure` if the work fails. */
  run(task: TaskOf<Type>, attempt: Attempt): Promise<BlockResult>;
}

export type ExecutorTable<Types extends Task['type'] = Task['type']> = { [Type in Types]: Executor<Type> };

export function runTask<Types extends Task['type'], Type extends Types>(
  table: ExecutorTable<Types>,
  type: Type,
  task: TaskOf<Type>,
  attempt: Attempt,
): Promise<BlockResult> {
  return table[type].run(task, attempt);
}

export function logTo(attempt: Attempt): (lines: string[]) => void {
  return (lines) => attempt.observe({ type: 'node.log', payload: { lines } });
}
