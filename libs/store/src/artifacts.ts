import { type Artifact, type Page, type PageQuery, toPage } from '#contracts';
import type { Sql } from './database.js';
import type { GroupCommit } from './group-commit.js';

const SEQ = '(SELECT seq FROM runs WHERE id = ?)';

/** The files that runs kept. */
export class Artifacts {
  constructor(
    private readonly database: Sql,
    private readonly commits: GroupCommit,
  ) {}

  /** In the order of their paths. */
  async list(runId: string, { limit, cursor = '' }: PageQuery): Promise<Page<Artifact>> {
    const rows: Artifact[] = await this.database.query(
      `SELECT path, length(content) AS bytes FROM artifacts WHERE run_seq = ${SEQ} AND path > ? ORDER BY path LIMIT ?`,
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
      `SELECT content FROM artifacts WHERE run_seq = ${SEQ} AND path = ?`,
      [runId, path],
    );
    return rows[0]?.content;
  }

  /** Takes the place of what the run kept before, if its first try was cut off. */
  keep(runId: string, files: { path: string; content: Buffer }[]): Promise<void> {
    return this.commits.submit(async (transaction) => {
      await transaction.query(`DELETE FROM artifacts WHERE run_seq = ${SEQ}`, [runId]);
      for (const { path, content } of files)
        await transaction.query(`INSERT INTO artifacts (run_seq, path, content) VALUES (${SEQ}, ?, ?)`, [
          runId,
          path,
          content,
        ]);
    }, true);
  }
}
