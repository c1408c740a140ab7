import type { MigrationInterface, QueryRunner } from 'typeorm';

const STATEMENTS = [
  `CREATE TABLE "runs" (
    "seq" integer PRIMARY KEY AUTOINCREMENT NOT NULL, "id" text NOT NULL, "workflow_id" text NOT NULL,
    "workflow_name" text NOT NULL, "status" text NOT NULL, "branch" text NOT NULL, "source" text NOT NULL,
    "commit_sha" text NOT NULL, "total_cost_usd" double precision, "total_tokens" integer NOT NULL,
    "unpriced_calls" integer NOT NULL, "error" text, "fail_reason" text, "failed_node_id" text,
    "parent_run_id" text, "root_run_id" text, "depth" integer NOT NULL, "resumed_from" text,
    "correlation_id" text, "isolation" text NOT NULL, "created_at" bigint NOT NULL, "started_at" bigint,
    "finished_at" bigint, "outputs_event" integer, "awaits_answer" boolean NOT NULL, "wake_at" bigint,
    "snapshot_id" text NOT NULL, "idempotency_key" text, "request_hash" text)`,
  `CREATE UNIQUE INDEX "runs_by_id" ON "runs" ("id")`,
  `CREATE INDEX "runs_by_workflow" ON "runs" ("workflow_id", "seq")`,
  `CREATE INDEX "runs_by_status" ON "runs" ("status", "seq")`,
  `CREATE INDEX "runs_by_commit" ON "runs" ("commit_sha", "seq")`,
  `CREATE INDEX "runs_by_root" ON "runs" ("root_run_id") WHERE root_run_id IS NOT NULL`,
  `CREATE INDEX "runs_by_parent" ON "runs" ("parent_run_id") WHERE parent_run_id IS NOT NULL`,
  `CREATE INDEX "runs_by_resumed" ON "runs" ("resumed_from") WHERE resumed_from IS NOT NULL`,
  `CREATE INDEX "runs_by_wake" ON "runs" ("wake_at") WHERE wake_at IS NOT NULL`,
  `CREATE UNIQUE INDEX "runs_by_idempotency" ON "runs" ("workflow_id", "idempotency_key")
    WHERE idempotency_key IS NOT NULL`,
  `CREATE TABLE "nodes" (
    "run_seq" integer NOT NULL, "position" integer NOT NULL, "node_id" text NOT NULL,
    "block_type" text NOT NULL, "status" text NOT NULL, "attempt" integer NOT NULL, "output_event" integer,
    "approval_event" integer, "truncated" boolean NOT NULL, "error" text, "error_code" text,
    "exit_handle" text, "exit_code" integer, "model" text, "cost_usd" double precision,
    "prompt_tokens" integer NOT NULL, "completion_tokens" integer NOT NULL, "eval_score" double precision,
    "child_run_id" text, "reused" boolean NOT NULL, "undone" boolean NOT NULL, "started_at" bigint,
    "finished_at" bigint, "last_heartbeat_at" bigint, PRIMARY KEY ("run_seq", "position")) WITHOUT ROWID`,
  `CREATE INDEX "open_approvals" ON "nodes" ("run_seq", "position", "approval_event")
    WHERE approval_event IS NOT NULL`,
  // With a rowid, unlike nodes: a table without one reads a whole row, large payload and all, to compare its key.
  `CREATE TABLE "events" (
    "run_seq" integer NOT NULL, "event_id" integer NOT NULL, "type" text NOT NULL, "at" bigint NOT NULL,
    "payload" text NOT NULL, PRIMARY KEY ("run_seq", "event_id"))`,
  `CREATE TABLE "snapshot_files" (
    "snapshot_id" text NOT NULL, "path" text NOT NULL, "blob_id" text NOT NULL, "executable" boolean NOT NULL,
    PRIMARY KEY ("snapshot_id", "path")) WITHOUT ROWID`,
  `CREATE TABLE "artifacts" (
    "run_seq" integer NOT NULL, "path" text NOT NULL, "content" blob NOT NULL, PRIMARY KEY ("run_seq", "path"))`,
  `CREATE TABLE "schedules" ("id" text PRIMARY KEY NOT NULL, "fired_until" bigint NOT NULL, "last_run_id" text)`,
  `CREATE TABLE "backtests" ("id" text PRIMARY KEY NOT NULL, "updated_at" bigint NOT NULL, "report" text NOT NULL)`,
  `CREATE TABLE "blobs" ("id" text PRIMARY KEY NOT NULL, "content" blob NOT NULL)`,
];

export class Initial1797552000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const statement of STATEMENTS) await runner.query(statement.replaceAll(/\s+/g, ' '));
  }

  async down(runner: QueryRunner): Promise<void> {
    for (const table of [
      'schedules',
      'backtests',
      'artifacts',
      'blobs',
      'snapshot_files',
      'events',
      'nodes',
      'runs',
    ])
      await runner.dropTable(table);
  }
}
