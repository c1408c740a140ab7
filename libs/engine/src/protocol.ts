// The messages between the engine and its driver: inputs go in, and commands come out.

import type { BlockResult, EventOf, Failure, Json } from '#contracts';
import type { Block, Task } from '#language';

/** The current time and a random number. The driver passes them to every call, so that the engine is deterministic. */
export interface ClockReading {
  /** Milliseconds since 1970. */
  now: number;
  /** A random number in [0, 1), which spreads out retries. */
  jitter: number;
}

/**
 * Identifies one attempt. It goes out with an `execute` command, and comes back with each report on that attempt. The
 * engine ignores the outcome of an attempt that is no longer its node's current one.
 */
export interface AttemptRef {
  runId: string;
  nodeId: string;
  /** The attempt's number, starting at 1. */
  attempt: number;
  /** The node's hash, which is journalled when the attempt starts. */
  hash: string;
}

/** Something that the driver must do for the engine. */
export type Command =
  /** Hand a task to its executor. */
  | { type: 'execute'; attemptRef: AttemptRef; task: Task; moderate: Block['moderate'] }
  /** Stop the node's attempt, if it has one. The attempt may take a moment to clean up. */
  | { type: 'abort'; runId: string; nodeId: string }
  /** Give the run's aborted attempts no more time to clean up. */
  | { type: 'kill'; runId: string };

/** An event without the fields that the engine fills in. */
type WithoutEngineFields<Event> = Event extends { type: infer Type; payload: infer Payload }
  ? { type: Type; payload: Omit<Payload, 'node_id' | 'attempt' | 'delta_index'> }
  : never;

/** An event that an executor reports while an attempt is running. */
export type Observation = WithoutEngineFields<
  EventOf<
    | 'model.waiting'
    | 'model.started'
    | 'model.called'
    | 'tool.called'
    | 'node.log'
    | 'node.stream.delta'
    | 'moderation.flagged'
    | 'artifacts.stored'
  >
>;

/** How an attempt ended. */
export type Outcome = BlockResult | Failure;

/** Something that has happened outside the engine. */
export type Input =
  /** Start the root run. With `failure`, it fails at once. */
  | { type: 'start'; failure?: Failure }
  /** The tree has been restored from its journals. `restarted` is true if the process that was running it is gone. */
  | { type: 'recover'; restarted: boolean }
  /** The time in `Machine.wakeAt` has come. */
  | { type: 'tick' }
  /** Update the heartbeat time of the nodes that an executor is working on. */
  | { type: 'heartbeat' }
  /** An executor is about to run the task of an `execute` command. */
  | { type: 'attemptStarted'; attemptRef: AttemptRef }
  | { type: 'attemptObserved'; attemptRef: AttemptRef; observation: Observation }
  /** Must be sent for every attempt that has started, even an aborted one, as its run cannot finish before that. */
  | { type: 'attemptEnded'; attemptRef: AttemptRef; outcome: Outcome }
  // The rest are the control commands. Servers forward them to each other as JSON, so their keys must not change.
  /** With `force`, the run's attempts are killed, and neither its finalizer nor its undos run. */
  | { type: 'cancel'; runId: string; force: boolean; by: string }
  /** A person's answer to an approval. */
  | { type: 'answer'; runId: string; nodeId: string; approved: boolean; response: Json; by: string }
  | {
      type: 'signal';
      runId: string;
      name: string;
      data: Json;
      idempotencyKey: string | undefined;
      by: string;
    };
