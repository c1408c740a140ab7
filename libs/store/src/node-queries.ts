import { MoreThan } from 'typeorm';
import type { Approval, Page, PageQuery, RunNode } from '#contracts';
import { parseCursor } from './cursor.js';
import type { Database } from './database.js';
import { type NodeRow, nodeEntity } from './entities.js';
import type { EventQueries } from './event-queries.js';
import { type Sized, fillPage } from './fill-page.js';
import { toNode } from './rows.js';
import type { RunSummary } from './run-queries.js';

interface OpenApprovalRow {
  run_seq: number;
  position: number;
  approval_event: number;
}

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
    const readNode = async (row: NodeRow): Promise<Sized<RunNode>> => {
      const event = await this.events.get(run.seq, row.output_event);
      const payload = event?.item.payload;
      const output = payload && 'output' in payload ? (payload.output ?? null) : null;
      return { item: toNode(run.id, row, output), bytes: event?.bytes ?? 0 };
    };
    return fillPage(rows, limit, readNode, (row) => row.position);
  }

  /** Lists the id and the status of each node of a run, in the order of `list`. It reads no events. */
  listStatuses(run: RunSummary): Promise<Pick<NodeRow, 'position' | 'node_id' | 'status'>[]> {
    return this.database.query(
      'SELECT position, node_id, status FROM nodes WHERE run_seq = ? ORDER BY position',
      [run.seq],
    );
  }

  /** Lists the unanswered approvals of all runs, oldest run first. */
  async listOpenApprovals({ limit, cursor }: PageQuery): Promise<Page<Approval>> {
    const [seq = 0, position = 0] = parseCursor(cursor);
    const rows: OpenApprovalRow[] = await this.database.query(
      `SELECT run_seq, position, approval_event FROM nodes
       WHERE approval_event IS NOT NULL AND (run_seq, position) > (?, ?) ORDER BY run_seq, position LIMIT ?`,
      [seq, position, limit + 1],
    );
    const readApproval = async (row: OpenApprovalRow): Promise<Sized<Approval> | undefined> => {
      const event = await this.events.get(row.run_seq, row.approval_event);
      return event?.item.type === 'approval.requested' ? { ...event, item: event.item.payload } : undefined;
    };
    return fillPage(rows, limit, readApproval, (row) => `${row.run_seq}.${row.position}`);
  }
}
