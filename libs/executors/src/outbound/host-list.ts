const ENTRY = /^(\*\.)?(\[[\da-f:.]+\]|[^\s:/@?#*\\]+)(?::(\d{1,5}))?$/i;

function plainHost(url: URL): string {
  return url.hostname.replace(/\.$/, '');
}

function parse(entry: string): { below: boolean; host: string; port: string | undefined } | undefined {
  const [, star, host, port] = ENTRY.exec(entry) ?? [];
  return host && URL.canParse(`http://${host}`)
    ? { below: Boolean(star), host: plainHost(new URL(`http://${host}`)), port }
    : undefined;
}

export const HOST_ADVICE = 'must be a host, host:port or *.domain, without http:// or a path';

export function isHostEntry(entry: string): boolean {
  return parse(entry) !== undefined;
}

export function isListed(entries: readonly string[], url: URL): boolean {
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  return entries.map(parse).some((entry) => {
    if (!entry || (entry.port ?? port) !== port) return false;
    return entry.below ? plainHost(url).endsWith(`.${entry.host}`) : plainHost(url) === entry.host;
  });
}
