import type { Revision } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { formatDuration, sanitize, formatCost, oneLine, printJson, printTable } from '../terminal.js';

function formatRevision({
  commit_sha,
  committed_at,
  author,
  message,
  runs,
  success_rate,
  average_cost_usd,
  average_duration_ms,
}: Revision): string[] {
  const figures =
    runs === 0
      ? ['', '', '']
      : [
          `${Math.round((success_rate ?? 0) * 100)}%`,
          formatCost(average_cost_usd),
          formatDuration(average_duration_ms ?? 0),
        ];
  return [
    commit_sha.slice(0, 7),
    committed_at.slice(0, 10),
    oneLine(author, 20),
    String(runs),
    ...figures,
    oneLine(message, 60),
  ];
}

export function rollback(id: string, sha: string | undefined, options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    if (sha === undefined) {
      const page = await connection.api.listRevisions(id);
      if (options.json) return printJson(page);
      printTable(
        ['COMMIT', 'DATE', 'AUTHOR', 'RUNS', 'SUCCESS', 'COST', 'TIME', 'MESSAGE'],
        page.items.map(formatRevision),
      );
      return console.log(`\nTo go back to one: pinrun rollback ${id} COMMIT`);
    }
    const result = await connection.api.rollBackWorkflow(id, { commit_sha: sha });
    if (options.json) return printJson(result);
    console.log(
      result.changed.length === 0
        ? `${id} is already as it was at ${sha}.`
        : `Commit ${result.commit_sha.slice(0, 7)} restores ${sanitize(result.changed.join(', '))}.`,
    );
  });
}
