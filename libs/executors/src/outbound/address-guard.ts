import type { LookupAddress } from 'node:dns';
import ipaddr from 'ipaddr.js';
import { Failure } from '#contracts';
import { isHostListed } from './host-list.js';

export function isPublicAddress(address: string): boolean {
  const parsed = ipaddr.process(address);
  // Some IPv6 addresses outside the global range 2000::/3 embed an IPv4 address, which could be a private one.
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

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
  lookup: (host: string) => Promise<LookupAddress[]>,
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
