import type PQueue from 'p-queue';
import type { BlockResult, Failure, ModelAnswer } from '#contracts';
import type { Observation, Task } from '#engine';
import type { Tenant } from '../workers/worker-pool.js';

/** What an executor may know of, and say about, the attempt that it carries out. */
export interface Attempt {
  tenant: Tenant;
  /** On abort, an executor stops its work, reports what that cost, and throws. */
  signal: AbortSignal;
  observe(observation: Observation): void;
  /** The answer that this attempt was given before it was cut off. */
  recordedAnswer(requestHash: string): ModelAnswer | undefined;
  budgetFault(unpricedModel: string | undefined): Failure | undefined;
}

export type TaskOf<Type extends Task['type']> = Extract<Task, { type: Type }>;

export interface Executor<Type extends Task['type']> {
  /** For an executor with a capacity of its own. An attempt waits here before it starts, and its timeout with it. */
  lane?: PQueue;
  /** Throws a `Failure` if the work fails. */
  run(task: TaskOf<Type>, attempt: Attempt): Promise<BlockResult>;
}
