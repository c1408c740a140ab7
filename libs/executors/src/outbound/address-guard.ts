import type { LookupAddress } from 'node:dns';
import ipaddr from 'ipaddr.js';
import { Failure, systemCodeOf } from '#contracts';
import type { ProxyServer } from '#models';
import { isHostListed } from './host-list.js';

export function isPublicAddress(address: string): boolean {
  const parsed = ipaddr.process(address);
  // Some IPv6 addresses outside the global range 2000::/3 embed an IPv4 address, which could be a private one.
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

type Lookup = (host: string) => Promise<LookupAddress[]>;

export interface Destination {
  url: URL;
  /**
   * True if the host was written out by the workflow's author, or by the server's owner in a secret. False if a
   * template's value, a model or a redirect chose it.
   */
  isLiteralHost: boolean;
}

/**
 * Resolves a host to the IP addresses that a request may connect to, which guards against server-side request forgery.
 * A host that is not on the allowlist must be literal and have only public addresses, or this throws a `Failure`. A
 * host that can be denied by its name alone is not even looked up.
 */
export async function resolveAllowedAddresses(
  { url, isLiteralHost }: Destination,
  allowlist: readonly string[],
  lookup: Lookup,
): Promise<LookupAddress[]> {
  const hostDenied = (reason: string): Failure =>
    new Failure('http_denied', `${url.host} ${reason}; to allow it, add it to PINRUN_HTTP_URL_ALLOWLIST`);
  const isAllowlisted = isHostListed(allowlist, url);
  if (!isAllowlisted && !isLiteralHost)
    throw hostDenied('is not written in the workflow, but comes from a template, a model or a redirect');
  const addresses = await lookup(url.hostname.replace(/^\[|\]$/g, ''));
  if (!isAllowlisted && !addresses.every(({ address }) => isPublicAddress(address)))
    throw hostDenied('is a private or loopback address');
  return addresses;
}

/**
 * Makes the same checks for a request that goes through a proxy, which looks the host up for itself. A host on the
 * allowlist need not resolve here. Any other must, because otherwise the proxy could find a private address for it.
 */
export async function checkProxiedDestination(
  destination: Destination,
  proxy: ProxyServer,
  allowlist: readonly string[],
  lookup: Lookup,
): Promise<void> {
  const { url } = destination;
  if (isHostListed(allowlist, url)) return;
  const failLookup = (error: unknown): never => {
    throw new Failure(
      // Any other error, such as a name server that does not answer, may pass.
      systemCodeOf(error) === 'ENOTFOUND' ? 'http_denied' : 'network_error',
      `${url.host} cannot be looked up on this machine, so its addresses cannot be checked; to leave that to ${proxy.description}, add it to PINRUN_HTTP_URL_ALLOWLIST`,
    );
  };
  await resolveAllowedAddresses(destination, allowlist, (host) => lookup(host).catch(failLookup));
}
