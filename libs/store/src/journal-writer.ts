import type { QueryRunner } from 'typeorm';
import type { RunChange, Snapshot } from '#contracts';
import type { RunRow } from './entities.js';
import { runProgress, toEventRow, toNodeRow } from './rows.js';

// Plain SQL, as this runs for every step of every run and TypeORM's query builder costs more than the write.

export interface Idempotency {
  key: string;
  /** Tells a repeated request from another one under the same key. */
  requestHash: string;
}

export interface JournalWrite {
  changes: RunChange[];
  snapshot: Snapshot;
  idempotency?: Idempotency;
}

const ROWS_PER_STATEMENT = 32;
const statements = new Map<string, string>();

async function insert(
  runner: QueryRunner,
  table: string,
  rows: object[],
  ending: (columns: string[]) => string = () => '',
): Promise<{ seq: number }[]> {
  let result: { seq: number }[] = [];
  for (let at = 0; at < rows.length; at += ROWS_PER_STATEMENT) {
    const some = rows.slice(at, at + ROWS_PER_STATEMENT);
    const key = `${table} ${some.length}`;
    let sql = statements.get(key);
    if (!sql) {
      const columns = Object.keys(some[0] ?? {});
      const tuple = `(${columns.map(() => '?').join()})`;
      sql = `INSERT INTO ${table} (${columns.join()}) VALUES ${some.map(() => tuple).join()} ${ending(columns)}`;
      statements.set(key, sql);
    }
    const values: unknown[] = [];
    for (const row of some) values.push(...Object.values(row));
    result = await runner.query(sql, values);
  }
  return result;
}

const ignoreKnown = (): string => 'ON CONFLICT DO NOTHING';

function replaceNode(columns: string[]): string {
  return `ON CONFLICT (run_seq, position) DO UPDATE SET ${columns
    .slice(2)
    .map((name) => `${name} = excluded.${name}`)
    .join()}`;
}

async function saveSnapshot(runner: QueryRunner, { id, files }: Snapshot): Promise<void> {
  const known: unknown[] = await runner.query('SELECT 1 FROM snapshot_files WHERE snapshot_id = ? LIMIT 1', [
    id,
  ]);
  if (known.length > 0) return;
  await insert(
    runner,
    'blobs',
    files.map((file) => ({ id: file.blobId, content: file.content })),
    ignoreKnown,
  );
  await insert(
    runner,
    'snapshot_files',
    files.map((file) => ({
      snapshot_id: id,
      path: file.path,
      blob_id: file.blobId,
      executable: file.executable,
    })),
  );
}

async function createRun(
  runner: QueryRunner,
  change: RunChange,
  { snapshot, idempotency }: JournalWrite,
): Promise<{ seq: number }[]> {
  const { inputs: _inputs, outputs: _outputs, ...run } = change.run;
  if (run.depth === 0) await saveSnapshot(runner, snapshot);
  const row: Omit<RunRow, 'seq'> = {
    ...run,
    ...runProgress(change),
    created_at: Date.parse(run.created_at),
    snapshot_id: snapshot.id,
    idempotency_key: (run.depth === 0 && idempotency?.key) || null,
    request_hash: (run.depth === 0 && idempotency?.requestHash) || null,
  };
  return insert(runner, 'runs', [row], () => 'RETURNING seq');
}

function updateRun(runner: QueryRunner, change: RunChange): Promise<{ seq: number }[]> {
  const progress = runProgress(change);
  const assignments = Object.keys(progress).map((name) => `${name} = ?`);
  return runner.query(`UPDATE runs SET ${assignments.join()} WHERE id = ? RETURNING seq`, [
    ...Object.values(progress),
    change.run.id,
  ]);
}

/** Appends events and brings the projections in step. An event id that is taken fails the write: it has a rival. */
export async function writeJournal(runner: QueryRunner, write: JournalWrite): Promise<void> {
  for (const change of write.changes) {
    const [row] = await (change.events[0]?.type === 'run.created'
      ? createRun(runner, change, write)
      : updateRun(runner, change));
    if (!row) throw new Error(`run ${change.run.id} is no longer in the store`);
    await insert(
      runner,
      'events',
      change.events.map((event) => toEventRow(row.seq, event)),
    );
    await insert(
      runner,
      'nodes',
      change.nodes.map((node) => toNodeRow(row.seq, node)),
      replaceNode,
    );
  }
}

export async function deleteTree(runner: QueryRunner, rootId: string): Promise<void> {
  const tree = 'SELECT seq FROM runs WHERE id = ? OR root_run_id = ?';
  for (const table of ['events', 'nodes', 'artifacts'])
    await runner.query(`DELETE FROM ${table} WHERE run_seq IN (${tree})`, [rootId, rootId]);
  await runner.query(`DELETE FROM runs WHERE seq IN (${tree})`, [rootId, rootId]);
}
