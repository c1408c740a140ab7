import type { NewToken, Page, Token } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { printJson } from '../terminal.js';
import { printTable } from './inspect.js';

export function create(name: string, options: ConnectOptions & { scope: string[] }): Promise<void> {
  return withConnection(options, false, async (connection) => {
    const made = await connection.send<NewToken>('POST', '/api/tokens', {
      name,
      scopes: options.scope.flatMap((scopes) => scopes.split(',')),
    });
    if (options.json) printJson(made);
    else console.log(made.token);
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
