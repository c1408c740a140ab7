import type { FailureCode, Json, JsonObject } from '#contracts';
import type { Block } from './blocks/table.js';
import type { Contract } from './contract.js';
import type { Glob } from './glob.js';
import type { Inputs } from './inputs.js';
import type { Budget } from './policy.js';
import type { Condition, Template, ValueTemplate } from './templates/template.js';

/** A workflow compiled: checked, its templates parsed and its edges indexed. */
export interface Plan {
  id: string;
  path: string;
  name: string;
  description: string | undefined;
  enabled: boolean;
  inputs: Inputs;
  outputs: MapTemplate;
  /** The blocks that `outputs` reads. */
  reads: ReadonlySet<string>;
  graph: Graph;
  timeoutMs: number | undefined;
  budget: Budget | undefined;
  concurrency: number | undefined;
  onRestart: 'resume' | 'fail';
  triggers: Trigger[];
  seed: WorkspaceSeed;
  /** The block that keeps the `artifacts`, after the others and before any undo. Only a forced cancel skips it. */
  closing: Graph | undefined;
}

export interface Schedule {
  kind: 'cron' | 'every' | 'at';
  name: string;
  /** Changes whenever its times do. */
  spec: string;
  /** The first firing after a time, if there is one. */
  next(after: number): number | undefined;
  overlap: 'skip' | 'allow';
  inputs: MapTemplate;
}

export interface Webhook {
  kind: 'webhook';
  name: string;
  /** The variable that holds the key of its signatures. */
  secret: string;
  when: Condition | undefined;
  inputs: MapTemplate;
}

export type Trigger = Schedule | Webhook;

/** What a new workspace is filled with. */
export interface WorkspaceSeed {
  checkout: boolean;
  globs: Glob[];
  files: { path: string; executable: boolean; content: Uint8Array }[];
  /** Changes whenever `files` does. */
  fingerprint: string;
}

export interface MapTemplate extends ValueTemplate<JsonObject> {
  names: string[];
}

export interface Graph {
  /** In the order written. */
  blocks: ReadonlyMap<string, Block>;
  roots: Block[];
  dependents: ReadonlyMap<string, Block[]>;
  /** Blocks whose refusal some block needs, or an `until` reads. */
  handledFailureExits: Set<string>;
}

export interface Edge {
  from: string;
  /** An exit's name, `error`, or nothing for a plain edge. */
  exit: string | undefined;
}

export interface RetryPolicy {
  attempts: number;
  backoffMs: number;
  maxBackoffMs: number;
  /** Without a list, passing faults are retried. */
  on: readonly FailureCode[] | undefined;
  deadlineMs: number | undefined;
}

/** An exit that means "no", such as a gate's `fail`. A block that takes it fails, unless the workflow handles it. */
export interface FailureExit {
  exit: string;
  /** The error code and message with which the block then fails. */
  code: FailureCode;
  describe(output: Json): string;
  /** The output that comes with this exit is not checked against `output_schema`. */
  skipsOutputSchema?: boolean;
}

/** The part of a compiled block that every type has. */
export interface BlockBase {
  id: string;
  description: string | undefined;
  /** Changes whenever the block's YAML does. */
  canonicalSource: string;
  needs: Edge[];
  /** The blocks behind `needs`, each once. */
  neededBlocks: string[];
  /** The blocks that its templates read. */
  reads: ReadonlySet<string>;
  join: 'all' | 'any' | 'always' | 'none_failed';
  onUpstreamFailure: 'skip' | 'fail';
  merge: 'concat' | 'last' | 'array' | 'object';
  when: Condition | undefined;
  with: MapTemplate;
  inputSchema: Contract | undefined;
  outputSchema: Contract | undefined;
  assertions: Condition[];
  moderate: 'input' | 'output' | 'both' | undefined;
  timeoutMs: number | undefined;
  retry: RetryPolicy;
  onError: 'fail' | 'continue';
  onRestart: 'resume' | 'fail';
  budget: Budget | undefined;
  undo: Graph | undefined;
  exits: string[];
  failureExit: FailureExit | undefined;
  /** The output's fields, if they are known in advance, and what an error message calls such a field. */
  outputFields: { names: string[]; label: string } | undefined;
}

export interface LlmCall {
  prompt: Template;
  system: Template | undefined;
  model: string;
  temperature: number | undefined;
  maxTokens: number | undefined;
  /** The shape that the model is asked for. */
  shape: JsonObject | undefined;
  tools: ToolChoice[];
  maxSteps: number;
  /** The model gets the upstream output even if no template reads it. */
  includesUpstream: boolean;
}

export type ToolChoice =
  | { kind: 'own'; block: Block; parameters: Contract }
  | { kind: 'files' | 'http' }
  | { kind: 'mcp'; server: string; tool: string | undefined };
