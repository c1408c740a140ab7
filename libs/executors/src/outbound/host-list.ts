// A host list, such as the HTTP allowlist or a secret's `hosts`, has entries of the forms host, host:port and *.domain.

/** Captures the optional "*.", the host name or bracketed IPv6 address, and the optional port. */
const HOST_ENTRY = /^(\*\.)?(\[[\da-f:.]+\]|[^\s:/@?#*\\]+)(?::(\d{1,5}))?$/i;

interface HostEntry {
  /** If true, the entry matches the subdomains of `host`, and not `host` itself. */
  isWildcard: boolean;
  host: string;
  /** If undefined, the entry matches every port. */
  port: string | undefined;
}

function hostWithoutTrailingDot(url: URL): string {
  return url.hostname.replace(/\.$/, '');
}

function parseHostEntry(entry: string): HostEntry | undefined {
  const [, wildcard, host, port] = HOST_ENTRY.exec(entry) ?? [];
  if (!host || !URL.canParse(`http://${host}`)) return undefined;
  return { isWildcard: Boolean(wildcard), host: hostWithoutTrailingDot(new URL(`http://${host}`)), port };
}

/** The end of the error message for a string that `isHostEntry` rejects. */
export const HOST_ENTRY_HINT = 'must be a host, host:port or *.domain, without http:// or a path';

/** Whether a string is a valid entry of a host list. */
export function isHostEntry(entry: string): boolean {
  return parseHostEntry(entry) !== undefined;
}

/** Whether any entry of a host list matches the URL's host and port. */
export function isHostListed(entries: readonly string[], url: URL): boolean {
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  const host = hostWithoutTrailingDot(url);
  return entries.map(parseHostEntry).some((entry) => {
    if (!entry) return false;
    if (entry.port !== undefined && entry.port !== port) return false;
    return entry.isWildcard ? host.endsWith(`.${entry.host}`) : host === entry.host;
  });
}
