import type { LookupAddress } from 'node:dns';
import ipaddr from 'ipaddr.js';
import { Failure } from '#contracts';
import { isListed } from './host-list.js';

export function isPublicAddress(address: string): boolean {
  const parsed = ipaddr.process(address);
  // Outside 2000::/3 lie the forms that carry an IPv4 address inside them.
  return (
    parsed.range() === 'unicast' && (parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3')))
  );
}

export interface Destination {
  url: URL;
  /** The host was written out by the workflow's author or the server's owner; no value or model chose it. */
  isLiteral: boolean;
}

/** Gives the addresses that may be dialled, or throws. A host that is refused by its name is not even looked up. */
export async function allowedAddresses(
  { url, isLiteral }: Destination,
  allowlist: readonly string[],
  lookup: (host: string) => Promise<LookupAddress[]>,
): Promise<LookupAddress[]> {
  const denied = (why: string): Failure =>
    new Failure('http_denied', `${url.host} ${why}; to allow it, add it to PINRUN_HTTP_URL_ALLOWLIST`);
  const listed = isListed(allowlist, url);
  if (!listed && !isLiteral)
    throw denied('is not written in the workflow, but comes from a template, a model or a redirect');
  const addresses = await lookup(url.hostname.replace(/^\[|\]$/g, ''));
  if (!listed && !addresses.every(({ address }) => isPublicAddress(address)))
    throw denied('is a private or loopback address');
  return addresses;
}
