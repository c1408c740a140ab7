import type { Bus, Notice } from './bus.js';
import type { Database } from './database.js';
import type { DraftRow, MessageRow } from './entities.js';
import type { GroupCommit } from './group-commit.js';
import { insert } from './insert.js';
import { ModelUsage } from './model-usage.js';

/** A sender deletes its own command within moments, so an older one has been abandoned. */
const COMMAND_TTL_MS = 60_000;

/**
 * Carries data between the servers of a cluster, through PostgreSQL: notices, control commands for the server that
 * owns a tree (the table `messages`, used by `CommandForwarder`), sim branches (the table `drafts`), and the counts of
 * requests to models that have limits.
 */
export class ClusterChannel {
  readonly modelUsage: ModelUsage;

  constructor(
    readonly bus: Bus,
    private readonly database: Database,
    private readonly commits: GroupCommit,
  ) {
    this.modelUsage = new ModelUsage(bus, database);
  }

  /** Sends a notice to every server. */
  broadcast(notice: Notice): Promise<void> {
    return this.commits.submit((transaction) => Promise.resolve(transaction.notify(notice)));
  }

  /** Stores a control command for a tree, and notifies the tree's owner. */
  sendCommand(id: string, rootId: string, input: string): Promise<void> {
    return this.commits.submit(async (transaction) => {
      await insert(transaction, 'messages', [{ id, root_id: rootId, created_at: Date.now(), input }]);
      transaction.notify({ type: 'message', rootId });
    });
  }

  /** Lists a tree's commands that have no result yet, oldest first. */
  listPendingCommands(rootId: string): Promise<MessageRow[]> {
    return this.database.query(
      'SELECT * FROM messages WHERE root_id = ? AND verdict IS NULL ORDER BY created_at',
      [rootId],
    );
  }

  /** Stores a command's result, unless it already has one, and notifies the sender. */
  saveCommandResult(id: string, verdict: string): Promise<void> {
    return this.commits.submit(async (transaction) => {
      await transaction.query('UPDATE messages SET verdict = ? WHERE id = ? AND verdict IS NULL', [
        verdict,
        id,
      ]);
      transaction.notify({ type: 'verdict', id });
    });
  }

  /** Deletes a command. Resolves to its result, or to undefined if no server stored one. */
  async takeCommandResult(id: string): Promise<string | undefined> {
    const [row] = await this.commits.submit((transaction) =>
      transaction.query<MessageRow>('DELETE FROM messages WHERE id = ? RETURNING verdict', [id]),
    );
    return row?.verdict ?? undefined;
  }

  async saveDraft(row: DraftRow): Promise<void> {
    await this.commits.submit((transaction) => insert(transaction, 'drafts', [row]));
  }

  /** Finds a draft by its branch name or its commit SHA. */
  async findDraft(name: string): Promise<DraftRow | undefined> {
    const [row] = await this.database.query<DraftRow>(
      'SELECT * FROM drafts WHERE branch = ? OR commit_sha = ?',
      [name, name],
    );
    return row;
  }

  /** Deletes the drafts from before a time, and the commands that were left behind by a sender that died. */
  deleteExpired(draftsBefore: number): Promise<void> {
    return this.commits.submit(async (transaction) => {
      await transaction.query('DELETE FROM drafts WHERE created_at < ?', [draftsBefore]);
      await transaction.query('DELETE FROM messages WHERE created_at < ?', [Date.now() - COMMAND_TTL_MS]);
    });
  }
}
