import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4 } from 'node:net';
import { PinrunError } from '#contracts';

export function isLoopback(hostname: string): boolean {
  return (
    ['localhost', '::1', '[::1]'].includes(hostname.toLowerCase()) ||
    (isIPv4(hostname) && hostname.startsWith('127.'))
  );
}

function loopbackPort(authority: string | undefined): string | undefined {
  const [, hostname = '', port = '80'] = /^(\[[\da-f:]+\]|[^:]+)(?::(\d+))?$/i.exec(authority ?? '') ?? [];
  return isLoopback(hostname) ? port : undefined;
}

/**
 * Without a login, these two checks are all that keeps a web page from using the server through its visitor's
 * browser: `Host` against a name that was rebound to loopback, `Origin` against a request from another site.
 */
export function foreignRequestFault({ host, origin }: IncomingHttpHeaders): PinrunError | undefined {
  const port = loopbackPort(host);
  if (port === undefined)
    return new PinrunError(
      'FOREIGN_HOST',
      'This server answers only to a loopback Host, such as 127.0.0.1 or localhost.',
    );
  if (origin === undefined || loopbackPort(/^http:\/\/(.*)$/.exec(origin)?.[1]) === port) return undefined;
  return new PinrunError('FOREIGN_ORIGIN', 'This server takes no requests from pages of another origin.');
}
