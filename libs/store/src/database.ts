import { type DataSource, QueryFailedError } from 'typeorm';
import { PinrunError, systemCodeOf } from '#contracts';
import type { Bus } from './bus.js';
import { Initial1797552000000 } from './migrations/initial.js';

export const MIGRATIONS = [Initial1797552000000];

/** SQL that both databases understand, with `?` for each value. */
export interface Sql {
  query<Row>(text: string, values?: unknown[]): Promise<Row[]>;
}

export interface Transaction extends Sql {
  /** Until this transaction ends, no other server's gets past this call. */
  exclude(): Promise<void>;
  /** Tells every server, if and when this transaction commits. */
  announce(notice: object): void;
}

/** All that differs between SQLite and PostgreSQL. Its own queries see only what is committed. */
export interface Database extends Sql {
  source: DataSource;
  /** Only where there can be other servers. */
  bus: Bus | undefined;
  /** One at a time. */
  transact(work: (transaction: Transaction) => Promise<void>): Promise<void>;
  /** Gives the space of deleted rows back, some of it each call. False when there is no more. */
  reclaim(): Promise<boolean>;
  close(): Promise<void>;
}

/** Whether the same query may succeed later, as when the disk is full or PostgreSQL is restarting. */
export function isPassingFault(error: unknown): boolean {
  const cause: unknown = error instanceof QueryFailedError ? error.driverError : error;
  const code = systemCodeOf(cause);
  if (code === undefined)
    return (
      cause instanceof Error &&
      /^(Connection terminated|Client has encountered a connection error|timeout exceeded when trying to connect|Query read timeout)/.test(
        cause.message,
      )
    );
  return /^(SQLITE_(FULL|IOERR|BUSY|LOCKED|NOMEM|CANTOPEN|READONLY)|ECONN|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN|(08|40|53|57|58)...$|25006|25P03)/.test(
    code,
  );
}

/** Whether the schema is this release's. Throws if a later release has changed it. */
export async function isUpToDate(source: DataSource): Promise<boolean> {
  const runner = source.createQueryRunner();
  const applied: { name: string }[] = (await runner.hasTable('migrations').finally(() => runner.release()))
    ? await source.query('SELECT name FROM migrations')
    : [];
  const unknown = applied.find(({ name }) => !MIGRATIONS.some((migration) => migration.name === name));
  if (unknown)
    throw new PinrunError(
      'SETUP_INVALID',
      `The store was written by a newer release of Pinrun (it has the migration ${unknown.name}); upgrade Pinrun, or restore a backup.`,
    );
  return applied.length === MIGRATIONS.length;
}

/** Brings the schema up to this release's. */
export async function migrate(source: DataSource): Promise<void> {
  if (!(await isUpToDate(source))) await source.runMigrations({ transaction: 'all' });
}
