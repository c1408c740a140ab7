import type { MigrationInterface, QueryRunner } from 'typeorm';
import { forPostgres } from './initial.js';

/** No event is rewritten: one of format 1 keeps its large values in its payload, and is read as it is. */
const LARGE_VALUES = [
  'ALTER TABLE "events" ADD COLUMN "large_values" text',
  'CREATE TABLE "large_values" ("sha256" text PRIMARY KEY NOT NULL, "content" blob NOT NULL)',
  `CREATE TABLE "large_value_uses" ("root_seq" bigint NOT NULL, "sha256" text NOT NULL,
    PRIMARY KEY ("root_seq", "sha256")) WITHOUT ROWID`,
  'CREATE INDEX "large_value_uses_by_value" ON "large_value_uses" ("sha256")',
  'CREATE TABLE "deleted_runs" ("run_seq" bigint PRIMARY KEY NOT NULL) WITHOUT ROWID',
];

/** Format 1 does not say which blocks have an undo, so every reused node gets a row. */
const REUSED_EFFECTS = [
  `CREATE TABLE "reused_effects" ("run_id" text NOT NULL, "node_id" text NOT NULL, "root_id" text NOT NULL,
    "origin_run_id" text NOT NULL, "state" text NOT NULL, PRIMARY KEY ("run_id", "node_id")) WITHOUT ROWID`,
  'CREATE INDEX "reused_effects_by_origin" ON "reused_effects" ("origin_run_id", "node_id")',
  // Each reused node is traced back through the runs that were resumed, to the one that did not reuse it.
  `WITH RECURSIVE
    reused AS MATERIALIZED (
      SELECT id AS run_id, node_id, coalesce(root_run_id, id) AS root_id, resumed_from, undone
      FROM runs JOIN nodes ON run_seq = seq WHERE resumed_from IS NOT NULL AND reused),
    traced AS (
      SELECT run_id, node_id, root_id, resumed_from AS origin_run_id, undone FROM reused AS first
      WHERE NOT EXISTS (SELECT 1 FROM reused WHERE run_id = first.resumed_from AND node_id = first.node_id)
      UNION ALL
      SELECT later.run_id, later.node_id, later.root_id, traced.origin_run_id, later.undone
      FROM traced JOIN reused AS later ON later.resumed_from = traced.run_id AND later.node_id = traced.node_id)
  INSERT INTO reused_effects (run_id, node_id, root_id, origin_run_id, state)
  SELECT run_id, node_id, root_id, origin_run_id, CASE WHEN undone THEN 'undone' ELSE 'in_use' END FROM traced`,
];

const CRASH_RECORDS = 'ALTER TABLE "runs" ADD COLUMN "crash_record" text';

export class Format21797724800000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const isPostgres = runner.dataSource.options.type === 'postgres';
    for (const statement of [...LARGE_VALUES, ...REUSED_EFFECTS, CRASH_RECORDS]) {
      const oneLine = statement.replaceAll(/\s+/g, ' ');
      await runner.query(isPostgres ? forPostgres(oneLine) : oneLine);
    }
  }

  down(): Promise<void> {
    return Promise.reject(new Error('A store cannot go back to format 1; restore a backup instead.'));
  }
}
