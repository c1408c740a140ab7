import { Failure, type JsonObject, asText } from '#contracts';
import { SegmentedText, type JsonWithSecrets, type TaskOf } from '#language';
import type { Secret } from '../secrets/secrets.js';
import type { Destination } from './address-guard.js';

export type HttpTask = TaskOf<'http'>;
type ResolveSecret = (name: string) => Secret;

/**
 * An HTTP request with the values of its secrets filled in. Each part lists the secrets that it contains, because a
 * secret may be sent only to its own hosts, and a redirect keeps some parts and drops others.
 */
export interface OutboundRequest extends Destination {
  method: string;
  urlSecrets: Secret[];
  headers: { name: string; value: string; secrets: Secret[] }[];
  body: { text: string; contentType: string; secrets: Secret[] } | undefined;
}

/** Matches the start of a URL once its host and port are complete. */
const URL_WITH_COMPLETE_HOST = /^\w+:\/\/[^/?#]*[/?#]/;

function httpDeniedFailure(message: string): Failure {
  return new Failure('http_denied', message);
}

function percentEncode(text: string): string {
  // The round trip through UTF-8 replaces any lone surrogate, on which `encodeURIComponent` would throw.
  return encodeURIComponent(Buffer.from(text).toString());
}

/** Throws a `Failure` unless the text is an http or https URL. */
export function parseHttpUrl(text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw httpDeniedFailure('the url is not a valid http or https URL');
}

/** Whether a URL's path has a "." or ".." segment, in any of the spellings that the URL parser would resolve. */
function hasDotSegment(urlText: string): boolean {
  const [path = ''] = urlText.replaceAll(/[\t\r\n]/g, '').split(/[?#]/, 1);
  return path.split(/[/\\]/).some((segment) => /^(\.|%2e){1,2}$/i.test(segment.trim()));
}

/**
 * Joins the pieces of a rendered URL, and appends the query. A template's value that comes after the host is
 * percent-encoded. One that comes earlier is inserted as it is, and the host then does not count as literal.
 */
function buildDestination(
  { list }: SegmentedText,
  query: JsonObject,
  resolveSecret: ResolveSecret,
): Destination {
  let urlText = '';
  let isLiteralHost = true;
  for (const { kind, text } of list) {
    if (kind === 'secret') {
      urlText += resolveSecret(text).value;
    } else if (kind === 'literal') {
      urlText += text;
    } else if (URL_WITH_COMPLETE_HOST.test(urlText)) {
      urlText += percentEncode(text);
    } else {
      urlText += text;
      isLiteralHost = false;
    }
  }
  if (hasDotSegment(urlText))
    throw httpDeniedFailure('the url may not have "." or ".." as a part of its path');
  const url = parseHttpUrl(urlText);
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values]
      .flat()
      .filter((value) => value !== null)
      .map((value) => `${percentEncode(name)}=${percentEncode(asText(value))}`),
  );
  if (pairs.length > 0) url.search = [url.search.slice(1), ...pairs].filter(Boolean).join('&');
  return { url, isLiteralHost };
}

/** A string is sent as plain text, and any other value as JSON. */
function buildBody(body: JsonWithSecrets | undefined, resolveSecret: ResolveSecret): OutboundRequest['body'] {
  if (body === undefined || body === null) return undefined;
  const secrets: Secret[] = [];
  const fillInSecrets = (value: unknown): unknown => {
    if (!(value instanceof SegmentedText)) return value;
    secrets.push(...value.secrets.map(resolveSecret));
    return value.join((name) => resolveSecret(name).value);
  };
  const topLevel = fillInSecrets(body);
  if (typeof topLevel === 'string')
    return { text: topLevel, contentType: 'text/plain; charset=utf-8', secrets };
  const text = JSON.stringify(body, (_key, value) => fillInSecrets(value));
  return { text, contentType: 'application/json', secrets };
}

/** Builds the request for an `http` task. Throws a `Failure` if its URL or a header is invalid or unsafe. */
export function buildRequest(
  { method, url, query, headers, body }: HttpTask,
  resolveSecret: ResolveSecret,
): OutboundRequest {
  return {
    method,
    ...buildDestination(url, query, resolveSecret),
    urlSecrets: url.secrets.map(resolveSecret),
    body: buildBody(body, resolveSecret),
    headers: headers.map(([name, pieces]) => {
      const value = pieces.join((secretName) => resolveSecret(secretName).value);
      // Node sends each character of a header as one byte, so the value is spelled out as its UTF-8 bytes.
      const bytes = Buffer.from(value).toString('latin1');
      if (/[^\t -~\x80-\xff]/.test(bytes))
        throw httpDeniedFailure(`the header ${name} may not hold a line break or another control character`);
      return { name: name.toLowerCase(), value: bytes, secrets: pieces.secrets.map(resolveSecret) };
    }),
  };
}
