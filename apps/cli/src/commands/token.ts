import type { NewToken, Page, Session, Token } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { printJson, printTable } from '../terminal.js';

export function create(name: string, options: ConnectOptions & { scope: string[] }): Promise<void> {
  return withConnection(options, false, async (connection) => {
    const before = await connection.get<Session>('/api/session');
    const made = await connection.send<NewToken>('POST', '/api/tokens', {
      name,
      scopes: options.scope.flatMap((scopes) => scopes.split(',')),
    });
    if (options.json) printJson(made);
    else console.log(made.token);
    if (!before.login_required)
      console.error(
        "This first token turns login on, for good: the console, the API and git now ask for a token. Commands that can read the server's data directory still need none.",
      );
  });
}

export function list(options: ConnectOptions): Promise<void> {
  return withConnection(options, false, async (connection) => {
    const page = await connection.get<Page<Token>>('/api/tokens');
    if (options.json) printJson(page);
    else
      printTable(
        ['NAME', 'SCOPES', 'CREATED'],
        page.items.map(({ name, scopes, created_at }) => [name, scopes.join(), created_at.slice(0, 10)]),
      );
  });
}

export function revoke(name: string, options: ConnectOptions): Promise<void> {
  return withConnection(options, false, async (connection) => {
    const token = await connection.send<Token>('DELETE', `/api/tokens/${encodeURIComponent(name)}`);
    if (options.json) printJson(token);
    else console.log(`Revoked ${token.name}.`);
  });
}
