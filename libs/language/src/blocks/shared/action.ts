import { type BlockResult, Failure, type Json, type JsonObject, findJsonError } from '#contracts';
import type { Plan, ToolChoice } from '../../plan.js';
import type { Scope } from '../../templates/template.js';
import type { Contract } from '../../values/contract.js';
import type { BoundTool } from './llm-task.js';

/** What the engine gives a block's `prepare`: the values that this attempt may read. */
export interface AttemptContext {
  /** What the block's templates read. */
  scope: Scope;
  /** The block's rendered `with`, or a tool call's arguments. */
  input: JsonObject;
  /** The outputs of the block's needs, merged as its `merge` says. */
  upstream(): Json;
  /** The outputs of the needs that completed, by block id. */
  outputsOfNeeds(): JsonObject;
  /** Ties one of the block's tools to this run, so that an executor can call it. */
  bindTool(choice: ToolChoice): BoundTool;
}

/** What a `wait` block waits for. `contract` is the schema that a signal's data must match. */
export type WaitCondition =
  { kind: 'time'; ms: number } | { kind: 'signal'; name: string; contract: Contract | undefined };

/**
 * What the engine does for one attempt at a block, once the block's templates are rendered.
 *
 * A result or a task goes into the node's hash as JSON, and that hash is stored. So the names and the order of
 * their properties must never change, or a resume would no longer reuse the nodes of earlier releases.
 */
export type BlockAction<OwnTask> =
  /** Complete the node at once. */
  | { kind: 'result'; result: BlockResult }
  /** Hand the task to its executor. `fingerprint` is hashed in its place, if part of the task does not matter. */
  | { kind: 'task'; task: OwnTask; fingerprint?: unknown }
  /** Start a child run. */
  | { kind: 'child'; plan: Plan; inputs: JsonObject }
  /** Run the blocks inside this one. `items` are those of a loop with `each`. */
  | { kind: 'frames'; items: Json[] | undefined }
  /** Pause until a person answers. */
  | { kind: 'approval'; message: string; form: Contract | undefined }
  /** Pause until a time has passed or a signal arrives. */
  | { kind: 'wait'; until: WaitCondition };

/** Returns the value, or throws a `Failure` if it is too large or too deep to store. `name` is for that message. */
export function withinJsonLimits<Value>(value: Value, name: string): Value {
  const error = findJsonError(value);
  if (error) throw new Failure('limit_exceeded', `${name} ${error}`);
  return value;
}
