import { Failure, type Json, type JsonObject, asText, isJsonObject, messageOf, parseJson } from '#contracts';
import type { Provider } from '../settings/model-resolver.js';

const LONGEST_RETRY_AFTER_MS = 86_400_000;

/** An error inside a stream has no status of its own, so the name of its type or code stands for one. */
const STATUS_BY_KIND: [RegExp, number][] = [
  [/rate_limit|insufficient_quota|resource_exhausted/i, 429],
  [/authentication|invalid_api_key/i, 401],
  [/billing/i, 402],
  [/permission/i, 403],
  [/not_found/i, 404],
  [/invalid|bad_?request|context_length|too_large/i, 400],
];

function bounded(ms: number): number {
  return Math.min(Math.max(0, ms), LONGEST_RETRY_AFTER_MS);
}

/** `Retry-After` is seconds or a date; OpenAI also sends milliseconds. */
export function retryAfterMs(headers: Record<string, string | undefined>, now: number): number | undefined {
  const { 'retry-after': after, 'retry-after-ms': exact } = headers;
  const ms = [
    exact ? Number(exact) : NaN,
    after ? Number(after) * 1000 : NaN,
    Date.parse(after ?? '') - now,
  ].find((value) => !Number.isNaN(value));
  return ms === undefined ? undefined : bounded(ms);
}

/** Google sends no header, but a `RetryInfo` among the error's details, such as `"36.4s"`. */
function retryInfoMs({ details }: JsonObject): number | undefined {
  const seconds = [details]
    .flat()
    .map((detail) => Number.parseFloat(asText(isJsonObject(detail) ? detail['retryDelay'] : '')))
    .find(Number.isFinite);
  return seconds === undefined ? undefined : bounded(Math.ceil(seconds * 1000));
}

/** A provider's words, made safe to store: some repeat the key that they were sent. */
export function providerSaid(provider: Provider, words: string): string {
  return (provider.key ? words.replaceAll(provider.key, `[${provider.keySetting}]`) : words).slice(0, 1000);
}

/** Most put an object under `error`. Ollama may put text there, older vLLM has no wrapper, and Google may add a list. */
function errorIn(body: string): JsonObject {
  let value: Json;
  try {
    value = parseJson(body);
  } catch {
    return {};
  }
  const outer = Array.isArray(value) ? value[0] : value;
  if (!isJsonObject(outer)) return {};
  const { error } = outer;
  return isJsonObject(error) ? error : { message: error ?? null, ...outer };
}

export interface HttpRefusal {
  status: number;
  headers: Record<string, string | undefined>;
  body: string;
}

function isRefusal(kind: Json | undefined): boolean {
  return /^(content_filter|content_policy_violation|refusal)$/.test(asText(kind));
}

function classify(opening: string, provider: Provider, { status, headers, body }: HttpRefusal): Failure {
  const error = errorIn(body);
  // OpenRouter's own message is a stock phrase, with the words of the provider behind it here.
  const { raw, flagged_input, patterns, error_type } = isJsonObject(error['metadata'])
    ? error['metadata']
    : {};
  const words = [asText(error['message']) || body, asText(raw)].filter(Boolean).join(': ');
  const said = `${opening}: ${providerSaid(provider, words)}`;
  const details = { retryAfterMs: retryAfterMs(headers, Date.now()) ?? retryInfoMs(error) };
  // OpenRouter's moderation gives `flagged_input`, and its guardrails `patterns`.
  if ((flagged_input ?? patterns) !== undefined || [error['code'], error_type].some(isRefusal))
    return new Failure('model_refused', said);
  // Google answers a bad key with 400, and OpenAI an empty account with 429.
  if (status === 401 || status === 403 || body.includes('API_KEY_INVALID'))
    return new Failure('not_configured', `${said}; check ${provider.keySetting}`);
  // OpenRouter's 402 names a delay when it is only the requests under way that hold the credit.
  if (body.includes('insufficient_quota') || (status === 402 && details.retryAfterMs === undefined))
    return new Failure('provider_rejected', `${said}; check the credit of the provider's account`);
  if (status === 429 || status === 402) return new Failure('rate_limit', said, details);
  if (status >= 500 || status === 408 || status === 409) return new Failure('provider_error', said, details);
  return new Failure(
    'provider_rejected',
    status === 404 || status < 400 ? `${said}; check the model's name and ${provider.urlSetting}` : said,
  );
}

export function httpFailure(name: string, provider: Provider, refusal: HttpRefusal): Failure {
  return classify(`${name} answered ${refusal.status}`, provider, refusal);
}

/** An error that came after a 200. One of no known kind counts as the provider's own fault. */
export function streamFailure(name: string, provider: Provider, body: string): Failure {
  const { code, type, status: word } = errorIn(body);
  const kind = [code, type, word].map(asText).join(' ');
  const status = /^[45]\d\d /.test(kind)
    ? Number(code)
    : (STATUS_BY_KIND.find(([pattern]) => pattern.test(kind))?.[1] ?? 500);
  return classify(`${name} reported an error in mid-answer`, provider, { status, headers: {}, body });
}

export function networkFailure(name: string, provider: Provider, error: unknown): Failure {
  let cause = error;
  while (cause instanceof Error && cause.cause) cause = cause.cause;
  // A name with several addresses fails once for each, under an error with no words of its own.
  if (cause instanceof AggregateError) cause = cause.errors[0];
  // Node's word for a response that the server broke off would read as if Pinrun had.
  const words = messageOf(cause).replace(/^aborted$/, 'it was closed in mid-answer');
  return new Failure(
    'network_error',
    `the connection to ${name} failed (${providerSaid(provider, words)}); if that goes on, check ${provider.urlSetting}`,
  );
}
