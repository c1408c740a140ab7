import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { Client, type Pool } from 'pg';
import { PinrunError } from '#contracts';
import type { Bus, Notice } from './bus.js';
import { connectionConfig } from './postgres-connection.js';

export const CHANNEL = 'pinrun';
const RECONNECT_MS = 500;
const PROBE_TIMEOUT_MS = 5000;

/**
 * The `Bus` that `openPostgres` creates. It LISTENs on a connection of its own, and reconnects whenever that is
 * lost.
 */
export class PostgresListener extends EventEmitter<{ notice: [Notice]; reconnected: [] }> implements Bus {
  isConnected = false;
  private client: Client | undefined;
  private reconnectTimer: NodeJS.Timeout | undefined;

  constructor(private readonly url: string) {
    super();
  }

  async connect(): Promise<void> {
    const client = new Client(connectionConfig(this.url));
    this.client = client;
    const onConnectionLost = (): void => {
      // This loss has already been handled, or the listener was closed.
      if (this.client !== client) return;
      void this.close();
      this.reconnectTimer = setTimeout(
        () =>
          this.connect().then(
            () => this.emit('reconnected'),
            () => undefined,
          ),
        RECONNECT_MS,
      );
    };
    client
      .on('error', onConnectionLost)
      .on('end', onConnectionLost)
      .on('notification', ({ payload = '' }) => this.emit('notice', JSON.parse(payload)));
    await client
      .connect()
      .then(() => client.query(`LISTEN ${CHANNEL}`))
      .catch((error: unknown) => {
        onConnectionLost();
        return Promise.reject(error);
      });
    this.isConnected = true;
  }

  async close(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    this.isConnected = false;
    clearTimeout(this.reconnectTimer);
    await client?.end().catch(() => undefined);
  }
}

/** Throws unless a NOTIFY on one connection reaches another. Behind a pooler in transaction mode, it does not. */
export async function requireWorkingNotify(url: string, pool: Pool): Promise<void> {
  const channel = `pinrun_${randomUUID().replaceAll('-', '')}`;
  const client = new Client(connectionConfig(url)).on('error', () => undefined);
  try {
    await client.connect();
    await client.query(`LISTEN ${channel}`);
    const arrives = once(client, 'notification', { signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) }).then(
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
