import type { BlockResult, Json, JsonObject } from '#contracts';
import type { Task } from '#language';
import type { ToolDescription } from '#models';
import type { Attempt } from '../executor.js';

/** A tool that a model can call: a built-in one, one that the workflow defines, or one from an MCP server. */
export interface Tool extends ToolDescription {
  timeoutMs?: number | undefined;
  /**
   * Must mask secrets in its result. If it throws a `ToolError`, or any `Failure` but `workspace_lost`, the message is
   * sent to the model.
   */
  run(args: JsonObject, attempt: Attempt): Promise<Json>;
}

/** Runs a tool's task with the executor for its type. */
export type RunTask = (task: Task, attempt: Attempt) => Promise<BlockResult>;

/** A tool call was invalid or failed. The message goes to the model as the call's result, and the attempt continues. */
export class ToolError extends Error {}
