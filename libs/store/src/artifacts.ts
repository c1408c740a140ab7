import { type Artifact, type Page, type PageQuery, toPage } from '#contracts';
import type { Sql } from './database.js';
import type { GroupCommit } from './group-commit.js';

const RUN_SEQ = '(SELECT seq FROM runs WHERE id = ?)';

/** Stores the files that match a run's `artifacts`. The artifacts executor saves them, and the API serves them. */
export class ArtifactStore {
  constructor(
    private readonly database: Sql,
    private readonly commits: GroupCommit,
  ) {}

  /** Lists a run's artifacts, sorted by path. */
  async list(runId: string, { limit, cursor = '' }: PageQuery): Promise<Page<Artifact>> {
    const rows: Artifact[] = await this.database.query(
      `SELECT path, length(content) AS bytes FROM artifacts WHERE run_seq = ${RUN_SEQ} AND path > ? ORDER BY path LIMIT ?`,
      [runId, cursor, limit + 1],
    );
    return toPage(
      rows,
      limit,
      (row) => row,
      (row) => row.path,
    );
  }

  async read(runId: string, path: string): Promise<Buffer | undefined> {
    const rows: { content: Buffer }[] = await this.database.query(
      `SELECT content FROM artifacts WHERE run_seq = ${RUN_SEQ} AND path = ?`,
      [runId, path],
    );
    return rows[0]?.content;
  }

  /** Saves a run's artifacts. They replace any that an earlier, interrupted attempt saved. */
  save(runId: string, files: { path: string; content: Buffer }[]): Promise<void> {
    return this.commits.submitWithRetry(async (transaction) => {
      await transaction.query(`DELETE FROM artifacts WHERE run_seq = ${RUN_SEQ}`, [runId]);
      for (const { path, content } of files)
        await transaction.query(`INSERT INTO artifacts (run_seq, path, content) VALUES (${RUN_SEQ}, ?, ?)`, [
          runId,
          path,
          content,
        ]);
    });
  }
}
