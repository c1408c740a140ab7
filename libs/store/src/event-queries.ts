import {
  type EventOutline,
  type PackedEvent,
  type Page,
  type RunEvent,
  eventSchema,
  toEventOutline,
  unpackEvent,
} from '#contracts';
import type { Sql } from './database.js';
import type { EventRow } from './entities.js';
import { type Sized, fillPage } from './fill-page.js';
import { readLargeValue } from './large-values.js';
import { toPackedEvent } from './rows.js';

/** A list's query returns only the payloads up to this size, so that its own size is bounded. */
const LISTED_PAYLOAD_BYTES = 16 * 1024;

type ListedRow = Omit<EventRow, 'payload'> & { payload: string | null };

/** Selects a page of a run's journal. Ids start at 1, so `after: 0` starts at the beginning. */
export interface EventRange {
  after: number;
  limit: number;
  /** Leaves out the events of all other types. */
  types?: readonly RunEvent['type'][];
}

/**
 * Reads journal events, for the runtime and the other query classes. A run is identified by its `seq`, not its id. A
 * page may end early, at `LIMITS.pageBytes`, and its cursor is the id of its last event.
 */
export class EventQueries {
  constructor(private readonly database: Sql) {}

  list(runSeq: number, range: EventRange): Promise<Page<RunEvent>> {
    return this.readPage(runSeq, range, (packed) => this.unpack(runSeq, packed));
  }

  /** Like `list`, but reads none of the events' large values. */
  listOutlines(runSeq: number, range: EventRange): Promise<Page<EventOutline>> {
    return this.readPage(runSeq, range, (packed) =>
      Promise.resolve({ item: toEventOutline(packed), bytes: packed.payload.length }),
    );
  }

  async get(runSeq: number, eventId: number | null): Promise<Sized<RunEvent> | undefined> {
    const row = eventId === null ? undefined : await this.findRow(runSeq, eventId);
    return row && this.unpack(runSeq, toPackedEvent(row));
  }

  /** Returns the id and the time of a run's last event, or of the last one up to `eventId`. */
  async findLast(runSeq: number, eventId = 2 ** 31 - 1): Promise<{ id: number; at: number } | undefined> {
    const [row] = await this.database.query<{ id: number; at: number }>(
      'SELECT event_id AS id, at FROM events WHERE run_seq = ? AND event_id <= ? ORDER BY event_id DESC LIMIT 1',
      [runSeq, eventId],
    );
    return row;
  }

  private async findRow(runSeq: number, eventId: number): Promise<EventRow | undefined> {
    const [row] = await this.database.query<EventRow>(
      'SELECT * FROM events WHERE run_seq = ? AND event_id = ?',
      [runSeq, eventId],
    );
    return row;
  }

  private async readPage<Item>(
    runSeq: number,
    { after, limit, types = [] }: EventRange,
    toItem: (packed: PackedEvent) => Promise<Sized<Item> | undefined>,
  ): Promise<Page<Item>> {
    const ofTypes = types.length > 0 ? `AND type IN (${types.map(() => '?').join()})` : '';
    const rows = await this.database.query<ListedRow>(
      `SELECT run_seq, event_id, type, at, large_values,
         CASE WHEN octet_length(payload) <= ${LISTED_PAYLOAD_BYTES} THEN payload END AS payload
       FROM events WHERE run_seq = ? AND event_id > ? ${ofTypes} ORDER BY event_id LIMIT ?`,
      [runSeq, after, ...types, limit + 1],
    );
    const readItem = async ({ payload, ...listed }: ListedRow): Promise<Sized<Item> | undefined> => {
      const row = payload === null ? await this.findRow(runSeq, listed.event_id) : { ...listed, payload };
      return row && toItem(toPackedEvent(row));
    };
    return fillPage(rows, limit, readItem, (row) => row.event_id);
  }

  /** Reads an event's large values into it. Resolves to undefined if its run has just been deleted. */
  private async unpack(runSeq: number, packed: PackedEvent): Promise<Sized<RunEvent> | undefined> {
    const { id, at, largeValues } = packed;
    const contents = new Map<string, Buffer>();
    for (const { sha256 } of largeValues) {
      const content = contents.get(sha256) ?? (await readLargeValue(this.database, sha256));
      if (content) contents.set(sha256, content);
      else if (!(await this.findRow(runSeq, id))) return undefined;
    }
    return {
      item: { ...eventSchema.parse(unpackEvent(toEventOutline(packed), contents)), id, at },
      bytes: largeValues.reduce((sum, { bytes }) => sum + bytes, packed.payload.length),
    };
  }
}
