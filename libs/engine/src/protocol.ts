import type { BlockResult, EventOf, Failure, Json, JsonObject, LlmRequest } from '#contracts';
import type { Block, Contract, Pieces, Script, Sealed, ToolChoice } from '#language';

/** The engine has no clock and no dice. `jitter` is in [0, 1). */
export interface Moment {
  now: number;
  jitter: number;
}

export interface OwnTool {
  kind: 'own';
  name: string;
  description: string;
  parameters: Contract;
  timeoutMs: number | undefined;
  usesWorkspace: boolean;
  /** Changes whenever the tool would do something else with the same arguments. */
  fingerprint: unknown;
  /** Throws a `Failure` if a template fails. */
  task(args: JsonObject): DirectTask;
}

export type TaskTool = OwnTool | Exclude<ToolChoice, { kind: 'own' }>;

interface Talk {
  request: LlmRequest;
  temperature: number | undefined;
  maxTokens: number | undefined;
  tools: TaskTool[];
  maxSteps: number;
}

/** Work in which no model has a part, so that a tool can be made of it too. */
export type DirectTask =
  | { type: 'javascript'; script: Script; input: JsonObject }
  | { type: 'python'; script: Script; input: JsonObject }
  | {
      type: 'shell';
      run: string;
      env: [name: string, Pieces][];
      stdin: string;
      network: boolean;
      loop: Record<string, string>;
    }
  | {
      type: 'http';
      method: string;
      url: Pieces;
      headers: [name: string, Pieces][];
      query: JsonObject;
      body: Sealed | undefined;
    }
  | { type: 'value'; value: Json };

/** Work that the engine cannot do itself, with every template rendered and every secret still only named. */
export type Task =
  DirectTask | ({ type: 'llm' } & Talk) | ({ type: 'agent' } & Talk) | { type: 'artifacts'; globs: string[] };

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
