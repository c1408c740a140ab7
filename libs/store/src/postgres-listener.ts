import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { Client, type Pool } from 'pg';
import { PinrunError } from '#contracts';
import type { Bus, Notice } from './bus.js';
import { connectionOf } from './postgres-connection.js';

export const CHANNEL = 'pinrun';
const RECONNECT_MS = 500;
const PROBE_MS = 5000;

/** Receives the notices of all servers, on a connection that it opens again whenever that is lost. */
export class Listener extends EventEmitter<{ notice: [Notice]; reconnected: [] }> implements Bus {
  isConnected = false;
  private client: Client | undefined;
  private retry: NodeJS.Timeout | undefined;

  constructor(private readonly url: string) {
    super();
  }

  async connect(): Promise<void> {
    const client = (this.client = new Client(connectionOf(this.url)));
    const lose = (): void => {
      if (this.client !== client) return;
      void this.close();
      this.retry = setTimeout(
        () =>
          this.connect().then(
            () => this.emit('reconnected'),
            () => undefined,
          ),
        RECONNECT_MS,
      );
    };
    client
      .on('error', lose)
      .on('end', lose)
      .on('notification', ({ payload = '' }) => this.emit('notice', JSON.parse(payload)));
    await client
      .connect()
      .then(() => client.query(`LISTEN ${CHANNEL}`))
      .catch((error: unknown) => (lose(), Promise.reject(error)));
    this.isConnected = true;
  }

  async close(): Promise<void> {
    const { client } = this;
    [this.client, this.isConnected] = [undefined, false];
    clearTimeout(this.retry);
    await client?.end().catch(() => undefined);
  }
}

/** Throws unless a notice gets from one connection to another, which a pooler in transaction mode prevents. */
export async function requireNotices(url: string, pool: Pool): Promise<void> {
  const channel = `pinrun_${randomUUID().replaceAll('-', '')}`;
  const client = new Client(connectionOf(url)).on('error', () => undefined);
  try {
    await client.connect();
    await client.query(`LISTEN ${channel}`);
    const arrives = once(client, 'notification', { signal: AbortSignal.timeout(PROBE_MS) }).then(
      () => true,
      () => false,
    );
    await pool.query(`NOTIFY ${channel}`);
    if (await arrives) return;
  } finally {
    await client.end();
  }
  throw new PinrunError(
    'SETUP_INVALID',
    'PostgreSQL passes on no notifications, as happens behind a pooler in transaction mode; set pool_mode = session in PgBouncer, or connect to the database directly.',
  );
}
