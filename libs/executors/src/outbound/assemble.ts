import { Failure, type JsonObject, asText } from '#contracts';
import { Pieces, type Sealed, type TaskOf } from '#language';
import type { Secret } from '../secrets/secrets.js';
import type { Destination } from './address-guard.js';

export type HttpTask = TaskOf<'http'>;
type Open = (name: string) => Secret;

/** A request with its secrets put in. Each part says which it holds, as each may go only to its own hosts. */
export interface Outgoing extends Destination {
  method: string;
  urlSecrets: Secret[];
  headers: { name: string; value: string; secrets: Secret[] }[];
  body: { text: string; type: string; secrets: Secret[] } | undefined;
}

const PAST_HOST = /^\w+:\/\/[^/?#]*[/?#]/;

function refused(message: string): Failure {
  return new Failure('http_denied', message);
}

function encode(text: string): string {
  // Through bytes, as half a surrogate pair would make the encoder throw.
  return encodeURIComponent(Buffer.from(text).toString());
}

export function parseUrl(text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw refused('the url is not a valid http or https URL');
}

function assembleUrl({ list }: Pieces, query: JsonObject, open: Open): Destination {
  let [text, isLiteral] = ['', true];
  for (const { kind, text: piece } of list) {
    const isInHost = !PAST_HOST.test(text);
    if (kind === 'value' && isInHost) isLiteral = false;
    text += kind === 'secret' ? open(piece).value : kind === 'value' && !isInHost ? encode(piece) : piece;
  }
  const [path = ''] = text.replaceAll(/[\t\r\n]/g, '').split(/[?#]/, 1);
  if (path.split(/[/\\]/).some((segment) => /^(\.|%2e){1,2}$/i.test(segment.trim())))
    throw refused('the url may not have "." or ".." as a part of its path');
  const url = parseUrl(text);
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values]
      .flat()
      .filter((value) => value !== null)
      .map((value) => `${encode(name)}=${encode(asText(value))}`),
  );
  if (pairs.length > 0) url.search = [url.search.slice(1), ...pairs].filter(Boolean).join('&');
  return { url, isLiteral };
}

function assembleBody(body: Sealed | undefined, open: Open): Outgoing['body'] {
  if (body === undefined || body === null) return undefined;
  const secrets: Secret[] = [];
  const unseal = (value: unknown): unknown => {
    if (!(value instanceof Pieces)) return value;
    secrets.push(...value.secrets.map(open));
    return value.join((name) => open(name).value);
  };
  const whole = unseal(body);
  if (typeof whole === 'string') return { text: whole, type: 'text/plain; charset=utf-8', secrets };
  return { text: JSON.stringify(body, (_key, value) => unseal(value)), type: 'application/json', secrets };
}

export function assemble({ method, url, query, headers, body }: HttpTask, open: Open): Outgoing {
  return {
    method,
    ...assembleUrl(url, query, open),
    urlSecrets: url.secrets.map(open),
    body: assembleBody(body, open),
    headers: headers.map(([name, pieces]) => {
      const value = pieces.join((secret) => open(secret).value);
      // Node sends a header's characters as single bytes.
      const bytes = Buffer.from(value).toString('latin1');
      if (/[^\t -~\x80-\xff]/.test(bytes))
        throw refused(`the header ${name} may not hold a line break or another control character`);
      return { name: name.toLowerCase(), value: bytes, secrets: pieces.secrets.map(open) };
    }),
  };
}
