import type { RunEvent } from '#contracts';
import type { Sql } from './database.js';
import type { EventRow } from './entities.js';
import { toEvent } from './rows.js';

/** Reads journal events, for the runtime and the other query classes. A run is identified by its `seq`, not its id. */
export class EventQueries {
  constructor(private readonly database: Sql) {}

  /** Lists the events whose id is greater than `eventId`, in order. Ids start at 1, so 0 lists the whole journal. */
  async listAfter(runSeq: number, eventId: number, limit = Number.MAX_SAFE_INTEGER): Promise<RunEvent[]> {
    const rows: EventRow[] = await this.database.query(
      'SELECT * FROM events WHERE run_seq = ? AND event_id > ? ORDER BY event_id LIMIT ?',
      [runSeq, eventId, limit],
    );
    return rows.map(toEvent);
  }

  async get(runSeq: number, eventId: number | null): Promise<RunEvent | undefined> {
    return eventId === null ? undefined : (await this.listAfter(runSeq, eventId - 1, 1))[0];
  }
}
