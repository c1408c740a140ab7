import type { IncomingHttpHeaders } from 'node:http';
import { isIP, isIPv4 } from 'node:net';
import { PinrunError } from '#contracts';
import { isListed } from '#executors';
import type { Settings } from '#host';

export function isLoopback(hostname: string): boolean {
  return (
    ['localhost', '::1', '[::1]'].includes(hostname.toLowerCase()) ||
    (isIPv4(hostname) && hostname.startsWith('127.'))
  );
}

function parse(origin: string): URL | undefined {
  return /^https?:\/\/[^/@?#\\]+$/.test(origin) && URL.canParse(origin) ? new URL(origin) : undefined;
}

/**
 * These two checks keep a web page from using the server through its visitor's browser: `Host` against a name that
 * was rebound to this address, `Origin` against a request from another site.
 */
export function findForeignRequestError(
  { host, origin }: IncomingHttpHeaders,
  settings: Pick<Settings, 'host' | 'allowedHosts'>,
): PinrunError | undefined {
  const asked = parse(`http://${host}`);
  const isOwnAddress =
    asked &&
    !isLoopback(settings.host) &&
    (isIP(asked.hostname.replace(/^\[|\]$/g, '')) > 0 || asked.hostname === settings.host);
  if (!asked || !(isLoopback(asked.hostname) || isOwnAddress || isListed(settings.allowedHosts, asked))) {
    return new PinrunError(
      'FOREIGN_HOST',
      'This server does not answer to that Host; use a loopback name, or add it to PINRUN_ALLOWED_HOSTS.',
    );
  }
  if (origin === undefined) return undefined;
  const page = parse(origin);
  // A proxy may have put its own Host in the place of the page's.
  const isOwnPage =
    page &&
    (page.host === asked.host ||
      (isLoopback(asked.hostname) &&
        (isLoopback(page.hostname) ? page.port === asked.port : isListed(settings.allowedHosts, page))));
  return isOwnPage
    ? undefined
    : new PinrunError('FOREIGN_ORIGIN', 'This server takes no requests from pages of another origin.');
}
