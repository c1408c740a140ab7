import type { BlockResult, Json, JsonObject } from '#contracts';
import type { Task } from '#language';
import type { ToolDescription } from '#models';
import type { Attempt } from '../executor.js';

export interface Tool extends ToolDescription {
  timeoutMs?: number | undefined;
  /** What it gives is masked already. What it throws goes back to the model. */
  run(args: JsonObject, attempt: Attempt): Promise<Json>;
}

/** Runs a tool's task with the executor for its type. */
export type RunTask = (task: Task, attempt: Attempt) => Promise<BlockResult>;

/** A call that the model got wrong, or that did not work. */
export class ToolFault extends Error {}
