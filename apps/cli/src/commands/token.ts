import type { AccessScope } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { printJson, printTable } from '../terminal.js';

export function create(name: string, options: ConnectOptions & { scope: string[] }): Promise<void> {
  return withConnection(options, async (connection) => {
    const before = await connection.api.getSession();
    // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the server checks them, and names the valid ones
    const scopes = options.scope.flatMap((argument) => argument.split(',')) as AccessScope[];
    const made = await connection.api.createToken({ name, scopes });
    if (options.json) printJson(made);
    else console.log(made.token);
    if (!before.login_required)
      console.error(
        "This first token turns login on, for good: the console, the API and git now ask for a token. Commands that can read the server's data directory still need none.",
      );
  });
}

export function list(options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    const page = await connection.api.listTokens();
    if (options.json) printJson(page);
    else
      printTable(
        ['NAME', 'SCOPES', 'CREATED'],
        page.items.map(({ name, scopes, created_at }) => [name, scopes.join(), created_at.slice(0, 10)]),
      );
  });
}

export function revoke(name: string, options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    const token = await connection.api.revokeToken(name);
    if (options.json) printJson(token);
    else console.log(`Revoked ${token.name}.`);
  });
}
