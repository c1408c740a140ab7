import { EntitySchema, type EntitySchemaColumnOptions } from 'typeorm';
import type { Run, RunNode } from '#contracts';

// Times are milliseconds since 1970. Inputs and outputs stand only in events; the other rows point to those.

export interface RunRow extends Omit<
  Run,
  'inputs' | 'outputs' | 'created_at' | 'started_at' | 'finished_at'
> {
  /** The order of creation, and a far shorter key than the id. */
  seq: number;
  created_at: number;
  started_at: number | null;
  finished_at: number | null;
  outputs_event: number | null;
  awaits_answer: boolean;
  wake_at: number | null;
  snapshot_id: string;
  idempotency_key: string | null;
  request_hash: string | null;
  /** On a pending root that its workflow's `concurrency` keeps back: that limit. */
  kept_back: number | null;
  /** These two count only on a root; `JournalWrite` explains them. */
  epoch: number;
  held: boolean;
}

export interface NodeRow extends Omit<
  RunNode,
  'id' | 'output' | 'tokens' | 'eval_passed' | 'started_at' | 'finished_at' | 'last_heartbeat_at'
> {
  run_seq: number;
  position: number;
  output_event: number | null;
  approval_event: number | null;
  prompt_tokens: number;
  completion_tokens: number;
  started_at: number | null;
  finished_at: number | null;
  last_heartbeat_at: number | null;
}

export interface EventRow {
  run_seq: number;
  event_id: number;
  type: string;
  at: number;
  payload: string;
}

type Column = EntitySchemaColumnOptions;
const text: Column = { type: 'text' };
const integer: Column = { type: 'integer' };
const long: Column = { type: 'bigint' };
const time = long;
const boolean: Column = { type: 'boolean' };
const real: Column = { type: 'double precision' };
const nullable = (column: Column): Column => ({ ...column, nullable: true });
const key = (column: Column): Column => ({ ...column, primary: true });
const listedBy = (name: string, ...filters: string[]) => ({
  name,
  columns: [...filters, 'created_at', 'seq'],
});
const whereSet = (name: string, columns: string[]) => ({
  name,
  columns,
  where: `${columns.at(-1)} IS NOT NULL`,
});

export const runEntity = new EntitySchema<RunRow>({
  name: 'runs',
  columns: {
    seq: { ...key(integer), generated: 'increment' },
    id: text,
    workflow_id: text,
    workflow_name: text,
    status: text,
    branch: text,
    source: text,
    commit_sha: text,
    total_cost_usd: nullable(real),
    total_tokens: long,
    unpriced_calls: integer,
    error: nullable(text),
    fail_reason: nullable(text),
    failed_node_id: nullable(text),
    parent_run_id: nullable(text),
    root_run_id: nullable(text),
    depth: integer,
    resumed_from: nullable(text),
    correlation_id: nullable(text),
    started_by: nullable(text),
    isolation: text,
    created_at: time,
    started_at: nullable(time),
    finished_at: nullable(time),
    outputs_event: nullable(integer),
    awaits_answer: boolean,
    wake_at: nullable(time),
    snapshot_id: text,
    idempotency_key: nullable(text),
    request_hash: nullable(text),
    kept_back: nullable(integer),
    epoch: integer,
    held: boolean,
  },
  indices: [
    { name: 'runs_by_id', columns: ['id'], unique: true },
    listedBy('runs_by_time'),
    listedBy('runs_by_workflow', 'workflow_id'),
    listedBy('runs_by_status', 'status'),
    listedBy('runs_by_source', 'source'),
    listedBy('runs_by_commit', 'commit_sha'),
    listedBy('runs_by_workflow_status', 'workflow_id', 'status'),
    whereSet('runs_kept_back', ['workflow_id', 'seq', 'kept_back']),
    whereSet('runs_by_root', ['root_run_id']),
    whereSet('runs_by_parent', ['parent_run_id']),
    whereSet('runs_by_resumed', ['resumed_from']),
    whereSet('runs_by_wake', ['wake_at']),
    { ...whereSet('runs_by_idempotency', ['workflow_id', 'idempotency_key']), unique: true },
  ],
});

export const nodeEntity = new EntitySchema<NodeRow>({
  name: 'nodes',
  withoutRowid: true,
  columns: {
    run_seq: key(long),
    position: key(integer),
    node_id: text,
    block_type: text,
    status: text,
    attempt: integer,
    output_event: nullable(integer),
    approval_event: nullable(integer),
    truncated: boolean,
    error: nullable(text),
    error_code: nullable(text),
    exit_handle: nullable(text),
    exit_code: nullable(integer),
    model: nullable(text),
    cost_usd: nullable(real),
    prompt_tokens: long,
    completion_tokens: long,
    eval_score: nullable(real),
    child_run_id: nullable(text),
    reused: boolean,
    undone: boolean,
    started_at: nullable(time),
    finished_at: nullable(time),
    last_heartbeat_at: nullable(time),
  },
  indices: [whereSet('open_approvals', ['run_seq', 'position', 'approval_event'])],
});

const eventEntity = new EntitySchema<EventRow>({
  name: 'events',
  columns: { run_seq: key(long), event_id: key(integer), type: text, at: time, payload: text },
});

const snapshotFileEntity = new EntitySchema<{
  snapshot_id: string;
  path: string;
  blob_id: string;
  executable: boolean;
}>({
  name: 'snapshot_files',
  withoutRowid: true,
  columns: { snapshot_id: key(text), path: key(text), blob_id: text, executable: boolean },
});

export interface ScheduleRow {
  /** The workflow, the trigger's name and its times. */
  id: string;
  /** All firings up to here have happened, or were passed over. */
  fired_until: number;
  last_run_id: string | null;
}

export interface TokenRow {
  hash: string;
  name: string;
  scopes: string;
  created_at: number;
  revoked_at: number | null;
}

export interface DraftRow {
  branch: string;
  commit_sha: string;
  created_at: number;
  /** All that it takes to make the same commit again, as JSON. */
  recipe: string;
}

export interface MessageRow {
  id: string;
  root_id: string;
  created_at: number;
  input: string;
  verdict: string | null;
}

function table(name: string, columns: Record<string, Column>): EntitySchema {
  return new EntitySchema({ name, columns });
}

export function entities(binary: 'blob' | 'bytea'): EntitySchema[] {
  const content: Column = { type: binary };
  return [
    runEntity,
    nodeEntity,
    eventEntity,
    snapshotFileEntity,
    table('blobs', { id: key(text), content }),
    table('artifacts', { run_seq: key(long), path: key(text), content }),
    table('schedules', { id: key(text), fired_until: time, last_run_id: nullable(text) }),
    table('backtests', { id: key(text), updated_at: time, report: text }),
    table('tokens', {
      hash: key(text),
      name: text,
      scopes: text,
      created_at: time,
      revoked_at: nullable(time),
    }),
    table('drafts', { branch: key(text), commit_sha: text, created_at: time, recipe: text }),
    table('messages', {
      id: key(text),
      root_id: text,
      created_at: time,
      input: text,
      verdict: nullable(text),
    }),
  ];
}
