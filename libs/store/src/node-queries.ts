import { MoreThan } from 'typeorm';
import { type Approval, type Page, type PageQuery, type RunNode, toPage } from '#contracts';
import { parseCursor } from './cursor.js';
import type { Database } from './database.js';
import { nodeEntity } from './entities.js';
import type { EventQueries } from './event-queries.js';
import { toNode } from './rows.js';
import type { RunSummary } from './run-queries.js';

/** Reads nodes and open approvals, for the API. Outputs and approvals come from the events that the rows refer to. */
export class NodeQueries {
  constructor(
    private readonly database: Database,
    private readonly events: EventQueries,
  ) {}

  /** Lists a run's nodes, in the order in which the run reached them. */
  async list(run: RunSummary, { limit, cursor }: PageQuery): Promise<Page<RunNode>> {
    const [after = -1] = parseCursor(cursor);
    const rows = await this.database.source.getRepository(nodeEntity).find({
      where: { run_seq: run.seq, position: MoreThan(after) },
      order: { position: 'ASC' },
      take: limit + 1,
    });
    const page = toPage(
      rows,
      limit,
      (row) => row,
      (row) => row.position,
    );
    const items: RunNode[] = [];
    for (const row of page.items) {
      const payload = (await this.events.get(run.seq, row.output_event))?.payload;
      items.push(toNode(run.id, row, payload && 'output' in payload ? (payload.output ?? null) : null));
    }
    return { items, next_cursor: page.next_cursor };
  }

  /** Lists the unanswered approvals of all runs, oldest run first. */
  async listOpenApprovals({ limit, cursor }: PageQuery): Promise<Page<Approval>> {
    const [seq = 0, position = 0] = parseCursor(cursor);
    const rows: { run_seq: number; position: number; approval_event: number }[] = await this.database.query(
      `SELECT run_seq, position, approval_event FROM nodes
       WHERE approval_event IS NOT NULL AND (run_seq, position) > (?, ?) ORDER BY run_seq, position LIMIT ?`,
      [seq, position, limit + 1],
    );
    const page = toPage(
      rows,
      limit,
      (row) => row,
      (row) => `${row.run_seq}.${row.position}`,
    );
    const items: Approval[] = [];
    for (const row of page.items) {
      const event = await this.events.get(row.run_seq, row.approval_event);
      if (event?.type === 'approval.requested') items.push(event.payload);
    }
    return { items, next_cursor: page.next_cursor };
  }
}
