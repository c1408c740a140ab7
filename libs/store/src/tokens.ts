import type { Database } from './database.js';
import type { TokenRow } from './entities.js';
import type { GroupCommit } from './group-commit.js';
import { insert } from './insert.js';

/**
 * Stores the hashes of access tokens, for the runtime's authentication. A revoked token keeps its row: a server with
 * no token rows needs no login, and revoking the last token must not open the server to everyone.
 */
export class TokenStore {
  constructor(
    private readonly database: Database,
    private readonly commits: GroupCommit,
  ) {}

  all(): Promise<TokenRow[]> {
    return this.database.query('SELECT * FROM tokens ORDER BY name');
  }

  /** Adds a token. Resolves to false if an unrevoked token already has that name. */
  add(row: TokenRow): Promise<boolean> {
    return this.commits.submit(async (transaction) => {
      await transaction.acquireGlobalLock();
      const sameName = await transaction.query('SELECT 1 FROM tokens WHERE name = ? AND revoked_at IS NULL', [
        row.name,
      ]);
      if (sameName.length > 0) return false;
      await insert(transaction, 'tokens', [row]);
      transaction.notify({ type: 'tokens' });
      return true;
    });
  }

  revoke(name: string): Promise<void> {
    return this.commits.submit(async (transaction) => {
      await transaction.query('UPDATE tokens SET revoked_at = ? WHERE name = ? AND revoked_at IS NULL', [
        Date.now(),
        name,
      ]);
      transaction.notify({ type: 'tokens' });
    });
  }
}
