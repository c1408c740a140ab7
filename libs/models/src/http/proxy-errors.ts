import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { Failure, messageOf, systemCodeOf } from '#contracts';
import type { ProxyServer } from './proxy-server.js';

/** OpenSSL's codes for a certificate whose issuer is not trusted. */
const UNKNOWN_ISSUER = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/;

/**
 * Builds the `Failure` for a status that the proxy answered with itself. It is never `throttled`, and it quotes nothing
 * that the proxy wrote.
 */
export function proxyStatusFailure(proxy: ProxyServer, target: URL, status: number): Failure {
  const statusText = `${status} ${STATUS_CODES[status] ?? ''}`.trim();
  const message = `${proxy.description} answered ${statusText} when asked for ${target.host}`;
  if (status === 407) {
    const remedy = proxy.credentials
      ? `check the user and password in ${proxy.setting}`
      : `add a user and password to ${proxy.setting}, as in http://USER:PASSWORD@${proxy.url.host}`;
    return new Failure('not_configured', `${message}; ${remedy}`);
  }
  return status >= 500 || status === 408 || status === 429
    ? new Failure('network_error', `${message}; if that goes on, check that the proxy can reach that host`)
    : new Failure('not_configured', `${message}; have the proxy allow that host, or check ${proxy.setting}`);
}

/** Builds the `Failure` for a connection through a proxy that failed before any response. */
export function proxyConnectionFailure(proxy: ProxyServer, target: URL, error: unknown): Failure {
  // A host name with several addresses fails once for each, in an `AggregateError` without a message.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error;
  const remedy = UNKNOWN_ISSUER.test(systemCodeOf(cause) ?? '')
    ? 'if the proxy issues its own certificates, name the file of its CA in NODE_EXTRA_CA_CERTS'
    : `if that goes on, check ${proxy.setting}`;
  return new Failure(
    'network_error',
    `the connection to ${target.host} through ${proxy.description} failed (${messageOf(cause).trim()}); ${remedy}`,
  );
}

/**
 * Whether the response to a plain HTTP request is recognisably the proxy's own. There is no tunnel for such a request,
 * so any other response has to be taken for the server's.
 */
export function isProxyRefusal({ statusCode: status = 0, headers }: IncomingMessage): boolean {
  return status === 407 || (status >= 400 && headers['x-squid-error'] !== undefined);
}
