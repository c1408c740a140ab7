import type { Bus } from './bus.js';
import type { Database } from './database.js';

/** The key of an advisory lock, next to those in postgres.ts. */
const CREATE_TABLE_LOCK = 7_401_004;
/** An index cannot hold a key of any length, and nor can a notification. */
const MAX_MODEL_LENGTH = 500;

/**
 * The table holds nothing that matters for longer than a minute, so it is no part of the store's format. It has a schema
 * of its own, because the right to create one is checked at every start. A release that changes what the rows hold
 * must use a new name.
 */
const CREATE_TABLE = `DO $$ BEGIN
  PERFORM pg_advisory_xact_lock(${CREATE_TABLE_LOCK});
  IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'pinrun_limits' AND tablename = 'model_usage') THEN
    CREATE SCHEMA IF NOT EXISTS pinrun_limits;
    CREATE TABLE pinrun_limits.model_usage (model text PRIMARY KEY, usage text);
  END IF;
END $$`;

/** The update changes nothing, but locks the row. The clock is read once the lock is held. */
const LOCK_ROW = `INSERT INTO pinrun_limits.model_usage AS stored (model) VALUES (?)
  ON CONFLICT (model) DO UPDATE SET usage = stored.usage
  RETURNING usage, (extract(epoch FROM clock_timestamp()) * 1000)::float8 AS now`;

/**
 * The rows in which the servers of a cluster count their requests to each model, for `ClusterLimitLedger`. They are
 * written outside `GroupCommit`, so that a row is not locked while a large journal is written.
 */
export class ModelUsage {
  private hasTable = false;

  constructor(
    private readonly bus: Bus,
    private readonly database: Database,
  ) {}

  /** Replaces a model's text under a lock. `change` gets the database's time, in milliseconds. */
  async update<Change extends { text: string; serverToWake: string | undefined }>(
    model: string,
    change: (text: string | undefined, now: number) => Change,
  ): Promise<Change> {
    const key = model.slice(0, MAX_MODEL_LENGTH);
    let result!: Change;
    try {
      if (!this.hasTable) await this.database.query(CREATE_TABLE);
      this.hasTable = true;
      await this.database.transact(async (transaction) => {
        const [row] = await transaction.query<{ usage: string | null; now: number }>(LOCK_ROW, [key]);
        if (!row) throw new Error(`PostgreSQL returned no row for ${key}`);
        result = change(row.usage ?? undefined, row.now);
        await transaction.query('UPDATE pinrun_limits.model_usage SET usage = ? WHERE model = ?', [
          result.text,
          key,
        ]);
        if (result.serverToWake)
          transaction.notify({ type: 'permit', model: key, server: result.serverToWake });
      });
    } catch (error) {
      // The database may come back from a backup that lacks the table.
      this.hasTable = false;
      throw error;
    }
    return result;
  }

  onWake(listener: (model: string, server: string) => void): void {
    this.bus.on('notice', (notice) => {
      if (notice.type === 'permit') listener(notice.model, notice.server);
    });
  }
}
