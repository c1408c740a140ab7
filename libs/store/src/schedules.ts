import type { ScheduleRow } from './entities.js';
import type { Sql } from './database.js';
import type { GroupCommit } from './group-commit.js';

/** Records up to which time each schedule has fired, so that the runtime's triggers carry on after a restart. */
export class ScheduleStore {
  constructor(
    private readonly database: Sql,
    private readonly commits: GroupCommit,
  ) {}

  all(): Promise<ScheduleRow[]> {
    return this.database.query('SELECT * FROM schedules');
  }

  async get(id: string): Promise<ScheduleRow | undefined> {
    const [row]: ScheduleRow[] = await this.database.query('SELECT * FROM schedules WHERE id = ?', [id]);
    return row;
  }

  /** Adds and removes schedules by id. An added schedule starts at `now`, with no earlier firings to catch up on. */
  addAndRemove(added: string[], removed: string[], now: number): Promise<void> {
    return this.commits.submit(async (transaction) => {
      for (const id of added)
        await transaction.query(
          'INSERT INTO schedules (id, fired_until) VALUES (?, ?) ON CONFLICT DO NOTHING',
          [id, now],
        );
      for (const id of removed) await transaction.query('DELETE FROM schedules WHERE id = ?', [id]);
    });
  }

  /** Moves a schedule's `fired_until` forward. It never moves back, even if the clock does. */
  async advance({ id, fired_until, last_run_id }: ScheduleRow): Promise<void> {
    await this.commits.submit((transaction) =>
      transaction.query(
        'UPDATE schedules SET fired_until = ?, last_run_id = ? WHERE id = ? AND fired_until < ?',
        [fired_until, last_run_id, id, fired_until],
      ),
    );
  }
}
