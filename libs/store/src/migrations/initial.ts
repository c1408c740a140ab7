import type { MigrationInterface, QueryRunner } from 'typeorm';

const TABLES = {
  runs: `(
    "seq" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "id" text NOT NULL, "workflow_id" text NOT NULL,
    "workflow_name" text NOT NULL, "status" text NOT NULL, "branch" text NOT NULL, "source" text NOT NULL,
    "commit_sha" text NOT NULL, "total_cost_usd" double precision, "total_tokens" bigint NOT NULL,
    "unpriced_calls" integer NOT NULL, "error" text, "fail_reason" text, "failed_node_id" text,
    "parent_run_id" text, "root_run_id" text, "depth" integer NOT NULL, "resumed_from" text,
    "correlation_id" text, "started_by" text, "isolation" text NOT NULL, "created_at" bigint NOT NULL,
    "started_at" bigint, "finished_at" bigint, "outputs_event" integer, "awaits_answer" boolean NOT NULL,
    "wake_at" bigint, "snapshot_id" text NOT NULL, "idempotency_key" text, "request_hash" text,
    "kept_back" integer, "epoch" integer NOT NULL, "held" boolean NOT NULL)`,
  nodes: `(
    "run_seq" bigint NOT NULL, "position" integer NOT NULL, "node_id" text NOT NULL, "block_type" text NOT NULL,
    "status" text NOT NULL, "attempt" integer NOT NULL, "output_event" integer, "approval_event" integer,
    "truncated" boolean NOT NULL, "error" text, "error_code" text, "exit_handle" text, "exit_code" integer,
    "model" text, "cost_usd" double precision, "prompt_tokens" bigint NOT NULL,
    "completion_tokens" bigint NOT NULL, "eval_score" double precision, "child_run_id" text,
    "reused" boolean NOT NULL, "undone" boolean NOT NULL, "started_at" bigint, "finished_at" bigint,
    "last_heartbeat_at" bigint, PRIMARY KEY ("run_seq", "position")) WITHOUT ROWID`,
  // With a rowid, unlike nodes: a table without one reads a whole row, large payload and all, to compare its key.
  events: `(
    "run_seq" bigint NOT NULL, "event_id" integer NOT NULL, "type" text NOT NULL, "at" bigint NOT NULL,
    "payload" text NOT NULL, PRIMARY KEY ("run_seq", "event_id"))`,
  snapshot_files: `(
    "snapshot_id" text NOT NULL, "path" text NOT NULL, "blob_id" text NOT NULL, "executable" boolean NOT NULL,
    PRIMARY KEY ("snapshot_id", "path")) WITHOUT ROWID`,
  blobs: '("id" text PRIMARY KEY NOT NULL, "content" blob NOT NULL)',
  artifacts:
    '("run_seq" bigint NOT NULL, "path" text NOT NULL, "content" blob NOT NULL, PRIMARY KEY ("run_seq", "path"))',
  schedules: '("id" text PRIMARY KEY NOT NULL, "fired_until" bigint NOT NULL, "last_run_id" text)',
  backtests: '("id" text PRIMARY KEY NOT NULL, "updated_at" bigint NOT NULL, "report" text NOT NULL)',
  tokens: `(
    "hash" text PRIMARY KEY NOT NULL, "name" text NOT NULL, "scopes" text NOT NULL, "created_at" bigint NOT NULL,
    "revoked_at" bigint)`,
  drafts:
    '("branch" text PRIMARY KEY NOT NULL, "commit_sha" text NOT NULL, "created_at" bigint NOT NULL, "recipe" text NOT NULL)',
  messages:
    '("id" text PRIMARY KEY NOT NULL, "root_id" text NOT NULL, "created_at" bigint NOT NULL, "input" text NOT NULL, "verdict" text)',
};

const INDEXES = [
  'UNIQUE INDEX "runs_by_id" ON "runs" ("id")',
  'INDEX "runs_by_time" ON "runs" ("created_at", "seq")',
  'INDEX "runs_by_workflow" ON "runs" ("workflow_id", "created_at", "seq")',
  'INDEX "runs_by_status" ON "runs" ("status", "created_at", "seq")',
  'INDEX "runs_by_source" ON "runs" ("source", "created_at", "seq")',
  'INDEX "runs_by_commit" ON "runs" ("commit_sha", "created_at", "seq")',
  'INDEX "runs_by_workflow_status" ON "runs" ("workflow_id", "status", "created_at", "seq")',
  'INDEX "runs_by_root" ON "runs" ("root_run_id") WHERE root_run_id IS NOT NULL',
  'INDEX "runs_by_parent" ON "runs" ("parent_run_id") WHERE parent_run_id IS NOT NULL',
  'INDEX "runs_by_resumed" ON "runs" ("resumed_from") WHERE resumed_from IS NOT NULL',
  'INDEX "runs_by_wake" ON "runs" ("wake_at") WHERE wake_at IS NOT NULL',
  'INDEX "runs_kept_back" ON "runs" ("workflow_id", "seq", "kept_back") WHERE kept_back IS NOT NULL',
  'UNIQUE INDEX "runs_by_idempotency" ON "runs" ("workflow_id", "idempotency_key") WHERE idempotency_key IS NOT NULL',
  'INDEX "open_approvals" ON "nodes" ("run_seq", "position", "approval_event") WHERE approval_event IS NOT NULL',
];

/** With the collation "C", text sorts as it does in SQLite. */
export function forPostgres(statement: string): string {
  return statement
    .replace('integer PRIMARY KEY AUTOINCREMENT', 'bigserial PRIMARY KEY')
    .replace(' WITHOUT ROWID', '')
    .replaceAll('" blob', '" bytea')
    .replaceAll('" text', '" text COLLATE "C"');
}

export class Initial1797552000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const isPostgres = runner.dataSource.options.type === 'postgres';
    const tables = Object.entries(TABLES).map(
      ([name, columns]) => `TABLE "${name}" ${columns.replaceAll(/\s+/g, ' ')}`,
    );
    for (const what of [...tables, ...INDEXES])
      await runner.query(`CREATE ${isPostgres ? forPostgres(what) : what}`);
  }

  async down(runner: QueryRunner): Promise<void> {
    for (const table of Object.keys(TABLES)) await runner.dropTable(table);
  }
}
