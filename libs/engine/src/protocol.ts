import type { BlockResult, EventOf, Failure, Json } from '#contracts';
import type { Block, Task } from '#language';

/** The engine has no clock and no dice. `jitter` is in [0, 1). */
export interface Moment {
  now: number;
  jitter: number;
}

/** Names one attempt. What is said about an attempt that is no longer the node's current one changes nothing. */
export interface Ticket {
  runId: string;
  nodeId: string;
  attempt: number;
  hash: string;
}

export type Command =
  | { type: 'execute'; ticket: Ticket; task: Task; moderate: Block['moderate'] }
  | { type: 'abort'; runId: string; nodeId: string }
  /** The run's aborted attempts get no time to tidy up. */
  | { type: 'kill'; runId: string };

type Unaddressed<Event> = Event extends { type: infer Type; payload: infer Payload }
  ? { type: Type; payload: Omit<Payload, 'node_id' | 'attempt' | 'delta_index'> }
  : never;

/** What happens during an attempt. */
export type Observation = Unaddressed<
  EventOf<'model.called' | 'tool.called' | 'node.log' | 'node.stream.delta' | 'moderation.flagged'>
>;

export type Outcome = BlockResult | Failure;

export type Input =
  /** The root may begin; or it fails at once, with `fault`. */
  | { type: 'start'; fault?: Failure }
  /** The tree was read from its journal. `restarted`: by another process than the one that wrote it. */
  | { type: 'recover'; restarted: boolean }
  | { type: 'tick' }
  | { type: 'heartbeat' }
  | { type: 'began'; ticket: Ticket }
  | { type: 'observed'; ticket: Ticket; observation: Observation }
  /** Every attempt that began must end, also one that was aborted: its run waits for that. */
  | { type: 'ended'; ticket: Ticket; outcome: Outcome }
  | { type: 'cancel'; runId: string; force: boolean; by: string }
  | { type: 'answer'; runId: string; nodeId: string; approved: boolean; response: Json; by: string }
  | {
      type: 'signal';
      runId: string;
      name: string;
      data: Json;
      idempotencyKey: string | undefined;
      by: string;
    };
