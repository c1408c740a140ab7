import type { Pool, PoolConfig } from 'pg';
import { PinrunError, messageOf, systemCodeOf } from '#contracts';

const UNTRUSTED_CERTIFICATE = /SELF_SIGNED|^UNABLE_TO_(VERIFY|GET_ISSUER)|^ERR_TLS_CERT_ALTNAME_INVALID$/;

/**
 * Replaces the SSL modes `prefer`, `require` and `verify-ca` with `verify-full`. The driver treats them as
 * `verify-full` anyway, but prints a long warning unless the URL says so itself.
 */
function withExplicitSslMode(url: string): string {
  return url.includes('uselibpqcompat=')
    ? url
    : url.replace(/(?<=[?&]sslmode=)(prefer|require|verify-ca)(?=&|$)/, 'verify-full');
}

/**
 * Builds the driver's options for a URL. `sessionSettings` are applied by a query on each new connection of a pool,
 * because PgBouncer rejects them as start-up parameters.
 */
export function connectionConfig(url: string, sessionSettings: Record<string, string> = {}): PoolConfig {
  const statements = Object.entries(sessionSettings).map(([name, value]) => `SET ${name} = '${value}'`);
  return {
    connectionString: withExplicitSslMode(url),
    application_name: 'pinrun',
    connectionTimeoutMillis: 5000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 5000,
    onConnect: (client) => client.query(statements.join(';')),
  };
}

/** Builds the error for a failed first connection, with a hint on what to do. */
export function connectionError(error: unknown): PinrunError {
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const remedy = UNTRUSTED_CERTIFICATE.test(systemCodeOf(cause) ?? '')
    ? 'unlike psql, Pinrun checks the certificate under sslmode=require too, so add sslrootcert=/path/to/ca.pem to PINRUN_DATABASE_URL and use the host name that the certificate has, or write sslmode=no-verify to encrypt without the check'
    : 'check PINRUN_DATABASE_URL';
  return new PinrunError('SETUP_INVALID', `PostgreSQL cannot be used (${messageOf(cause)}); ${remedy}.`, {
    cause,
  });
}

/**
 * Throws if the role lacks a privilege that is needed to set up the store and the queue. The error lists the GRANTs.
 */
export async function requirePrivileges(pool: Pool): Promise<void> {
  const { rows } = await pool.query<{ role: string; missing: string[] }>(`
    SELECT quote_ident(current_user) AS role, array_remove(ARRAY[
      CASE WHEN NOT has_database_privilege(current_database(), 'CREATE')
        THEN 'CREATE ON DATABASE ' || quote_ident(current_database()) END,
      CASE WHEN to_regclass('migrations') IS NULL AND has_schema_privilege(current_schema(), 'CREATE') IS NOT TRUE
        THEN 'USAGE, CREATE ON SCHEMA ' || quote_ident(coalesce(current_schema(), 'public')) END
    ], NULL) AS missing`);
  const { role, missing } = rows[0] ?? { role: '', missing: [] };
  if (missing.length === 0) return;
  const grants = missing.map((right) => `GRANT ${right} TO ${role};`).join(' ');
  throw new PinrunError(
    'SETUP_INVALID',
    `The PostgreSQL role ${role} may not create what Pinrun needs, which is its tables and the queue's schema "bullmq"; as the database's owner, run: ${grants}`,
  );
}
