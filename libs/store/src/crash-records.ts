import type { Run, RunChange, RunEvent } from '#contracts';
import type { Sql } from './database.js';
import type { GroupCommit } from './group-commit.js';

/** The crashes that a tree was part of since it last made progress. It is JSON in its root's column `crash_record`. */
export interface CrashRecord {
  crashes: number;
  /** How many of the crashes came while the server was working on no other tree. */
  crashesAlone: number;
  /** Written before a process loads the tree or works on it, and removed afterwards. A crash leaves it behind. */
  claim?: { processId: string; at: number; isAlone: boolean };
}

/** What a root's row says about crashes. A healthy tree has no record, and only `held` shows that it was cut off. */
export interface CrashState {
  id: string;
  status: Run['status'];
  held: boolean;
  record: CrashRecord | null;
}

type StateRow = Pick<Run, 'id' | 'status'> & { held: number | boolean; crash_record: string | null };

const COLUMNS = 'id, status, held, crash_record';

/** The events that a recovery does not write again. It does repeat others, such as `node.started` and `node.log`. */
const PROGRESS_EVENTS: ReadonlySet<RunEvent['type']> = new Set([
  'node.completed',
  'node.failed',
  'node.skipped',
  'node.cancelled',
  'node.retried',
  'node.blocked',
  'approval.requested',
  'model.called',
  'tool.called',
]);

/** Each recovery journals the call that the crash has cut off, which is no progress. */
function isCutOffCall({ type, payload }: RunEvent): boolean {
  return type === 'model.called' && payload.cut_off_by === 'restart';
}

/** Whether a change moves its tree forward. The write that stores such a change also removes the tree's record. */
export function isProgress({ events }: Pick<RunChange, 'events'>): boolean {
  return events.some((event) => PROGRESS_EVENTS.has(event.type) && !isCutOffCall(event));
}

function toState({ id, status, held, crash_record }: StateRow): CrashState {
  return { id, status, held: Boolean(held), record: crash_record === null ? null : JSON.parse(crash_record) };
}

/** Reads and writes crash records, for the orchestrator's `CrashGuard`. No method reads an event's payload. */
export class CrashRecords {
  constructor(
    private readonly database: Sql,
    private readonly commits: GroupCommit,
  ) {}

  async find(rootId: string): Promise<CrashState | undefined> {
    const [row] = await this.database.query<StateRow>(`SELECT ${COLUMNS} FROM runs WHERE id = ?`, [rootId]);
    return row && toState(row);
  }

  /** Lists the unfinished trees that have a record. */
  async list(): Promise<CrashState[]> {
    const rows = await this.database.query<StateRow>(
      `SELECT ${COLUMNS} FROM runs WHERE status IN ('pending', 'running', 'paused') AND crash_record IS NOT NULL`,
    );
    return rows.map(toState);
  }

  /**
   * Replaces a tree's record with the result of `change`, which no other write can come between. Resolves to the new
   * state once it is on disk, or to undefined if there is no such tree.
   */
  update(rootId: string, change: (state: CrashState) => CrashRecord | null): Promise<CrashState | undefined> {
    return this.commits.submitWithRetry(async (transaction) => {
      // This update changes nothing, but locks the row.
      const [row] = await transaction.query<StateRow>(
        `UPDATE runs SET epoch = epoch WHERE id = ? RETURNING ${COLUMNS}`,
        [rootId],
      );
      if (!row) return undefined;
      const state = toState(row);
      const record = change(state);
      await transaction.query('UPDATE runs SET crash_record = ? WHERE id = ?', [
        record && JSON.stringify(record),
        rootId,
      ]);
      return { ...state, record };
    });
  }

  /** Whether the last event of a root's own journal is older than `time`. */
  async isUnchangedSince(rootId: string, time: number): Promise<boolean> {
    const [last] = await this.database.query<{ at: number }>(
      'SELECT at FROM events WHERE run_seq = (SELECT seq FROM runs WHERE id = ?) ORDER BY event_id DESC LIMIT 1',
      [rootId],
    );
    return last !== undefined && last.at < time;
  }

  /** Whether a tree's journals have more events or more bytes than the limits. It looks at no more events than that. */
  async isLargerThan(rootId: string, limits: { events: number; bytes: number }): Promise<boolean> {
    const [size] = await this.database.query<{ events: number; bytes: number | null }>(
      `SELECT count(*) AS events, sum(bytes) AS bytes FROM (SELECT octet_length(payload) AS bytes FROM events
        WHERE run_seq IN (SELECT seq FROM runs WHERE id = ? OR root_run_id = ?) LIMIT ?) AS sizes`,
      [rootId, rootId, limits.events + 1],
    );
    return (size?.events ?? 0) > limits.events || (size?.bytes ?? 0) > limits.bytes;
  }
}
