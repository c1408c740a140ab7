import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, owner, untilLogged } from './postgres.js';

export const PGBOUNCER = ['/usr/sbin/pgbouncer', '/usr/bin/pgbouncer'].find((path) => existsSync(path));

/** Starts PgBouncer before a database, with its defaults but for the mode. Its files go into `directory`. */
export async function startPgBouncer(
  directory: string,
  databaseUrl: string,
  mode: 'session' | 'transaction',
): Promise<{ url: string; stop: () => Promise<unknown> }> {
  const url = new URL(databaseUrl);
  const port = await freePort();
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${url.port}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = trust',
    'auth_file = users.txt',
    `pool_mode = ${mode}`,
  ];
  chmodSync(directory, 0o755);
  writeFileSync(join(directory, 'users.txt'), `"${url.username}" ""\n`);
  writeFileSync(join(directory, 'pgbouncer.ini'), `${settings.join('\n')}\n`);
  const child = spawn(PGBOUNCER ?? 'pgbouncer', ['pgbouncer.ini'], {
    ...owner,
    env: {},
    cwd: directory,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(child, 'exit');
  await untilLogged(child, 'process up');
  url.port = String(port);
  return { url: url.href, stop: () => (child.kill('SIGKILL'), ended) };
}
