import type { IncomingHttpHeaders } from 'node:http';
import { isIP, isIPv4 } from 'node:net';
import { PinrunError } from '#contracts';
import { isHostListed } from '#executors';
import type { Settings } from '#host';

type HostSettings = Pick<Settings, 'host' | 'allowedHosts'>;

export function isLoopback(hostname: string): boolean {
  return (
    ['localhost', '::1', '[::1]'].includes(hostname.toLowerCase()) ||
    (isIPv4(hostname) && hostname.startsWith('127.'))
  );
}

function isIpAddress(hostname: string): boolean {
  // A URL has an IPv6 address in brackets.
  return isIP(hostname.replace(/^\[|\]$/g, '')) > 0;
}

/** Parses `scheme://host[:port]`. Returns undefined for anything else, such as a URL with a path or credentials. */
function parseOrigin(origin: string): URL | undefined {
  return /^https?:\/\/[^/@?#\\]+$/.test(origin) && URL.canParse(origin) ? new URL(origin) : undefined;
}

/** Whether this server answers to the host that a request was sent to. */
function isAllowedHost(target: URL, settings: HostSettings): boolean {
  const { hostname } = target;
  if (isLoopback(hostname)) return true;
  const listensOnNetwork = !isLoopback(settings.host);
  if (listensOnNetwork && (isIpAddress(hostname) || hostname === settings.host)) return true;
  return isHostListed(settings.allowedHosts, target);
}

/** Whether the page that sent a request was served by this server. */
function isOwnPage(page: URL, target: URL, settings: HostSettings): boolean {
  if (page.host === target.host) return true;
  // A proxy on this machine may have replaced the page's host with a loopback name in the `Host` header.
  if (!isLoopback(target.hostname)) return false;
  return isLoopback(page.hostname) ? page.port === target.port : isHostListed(settings.allowedHosts, page);
}

/**
 * Returns an error for a request that another site's page may have sent through its visitor's browser. The check of
 * `Host` prevents DNS rebinding, and the check of `Origin` prevents cross-site requests.
 */
export function findForeignRequestError(
  { host, origin }: IncomingHttpHeaders,
  settings: HostSettings,
): PinrunError | undefined {
  const target = parseOrigin(`http://${host}`);
  if (!target || !isAllowedHost(target, settings)) {
    return new PinrunError(
      'FOREIGN_HOST',
      'This server does not answer to that Host; use a loopback name, or add it to PINRUN_ALLOWED_HOSTS.',
    );
  }
  if (origin === undefined) return undefined;
  const page = parseOrigin(origin);
  if (page && isOwnPage(page, target, settings)) return undefined;
  return new PinrunError('FOREIGN_ORIGIN', 'This server takes no requests from pages of another origin.');
}
