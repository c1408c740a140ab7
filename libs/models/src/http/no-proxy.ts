import { BlockList, isIP } from 'node:net';

// The rules for which hosts are reached directly although a proxy is set.

/** A connection to the unspecified address, 0.0.0.0 or ::, also stays on this machine. */
const LOOPBACK_ENTRIES = 'localhost,127.0.0.0/8,::1,0.0.0.0,::';

/** A URL's host as a socket takes it, which is without the brackets of an IPv6 address. */
export function socketHostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

export function portOf({ port, protocol }: URL): number {
  return Number(port) || (protocol === 'https:' ? 443 : 80);
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

/** Whether `host` is an IP address in `range`, which is one address or a CIDR block. */
function isInRange(host: string, range: string): boolean {
  const [, network = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
  if (!isIP(host) || !isIP(network)) return false;
  const maxBits = isIP(network) === 4 ? 32 : 128;
  const bits = Number(prefix ?? maxBits);
  if (bits > maxBits) return false;
  const list = new BlockList();
  list.addSubnet(network, bits, familyOf(network));
  return list.check(host, familyOf(host));
}

function matchesEntry(entry: string, url: URL): boolean {
  // An IPv6 address can have a port only if it is in brackets.
  const [, pattern = entry, port] =
    /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (port !== undefined && Number(port) !== portOf(url)) return false;
  if (pattern === '*') return true;
  const host = socketHostOf(url).replace(/\.$/, '');
  if (isIP(host)) return isInRange(host, pattern);
  const domain = pattern.replace(/^\*?\./, '').replace(/\.$/, '');
  return host === domain || host.endsWith(`.${domain}`);
}

/**
 * Whether a list in the format of `NO_PROXY` covers a URL. A name also covers its subdomains. An address or a CIDR
 * block covers only a host that is written as an address, because names are not looked up.
 */
export function matchesNoProxy(list: string, url: URL): boolean {
  const entries = list.toLowerCase().match(/[^\s,]+/g) ?? [];
  return entries.some((entry) => matchesEntry(entry, url));
}

export function isLoopback(url: URL): boolean {
  return matchesNoProxy(LOOPBACK_ENTRIES, url);
}
