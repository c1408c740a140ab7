import { Failure, type Json, type JsonObject, asText, isJsonObject, messageOf, parseJson } from '#contracts';
import type { Provider } from '../settings/model-resolver.js';

const MAX_RETRY_AFTER_MS = 86_400_000;
const MAX_MESSAGE_LENGTH = 1000;

/** An error inside a stream has no HTTP status, so one is inferred from the error's type or code. */
const STATUS_BY_KIND: [RegExp, number][] = [
  [/rate_limit|insufficient_quota|resource_exhausted/i, 429],
  [/overloaded|unavailable/i, 529],
  [/authentication|invalid_api_key/i, 401],
  [/billing/i, 402],
  [/permission/i, 403],
  [/not_found/i, 404],
  [/invalid|bad_?request|context_length|too_large/i, 400],
];

function clampRetryDelay(ms: number): number {
  return Math.min(Math.max(0, ms), MAX_RETRY_AFTER_MS);
}

/**
 * Returns the delay that a response's headers ask for, at most a day. `Retry-After` holds seconds or a date. OpenAI
 * also sends `retry-after-ms`, which takes precedence.
 */
export function parseRetryAfterMs(
  headers: Record<string, string | undefined>,
  now: number,
): number | undefined {
  const { 'retry-after': after, 'retry-after-ms': afterMs } = headers;
  const ms = [
    afterMs ? Number(afterMs) : NaN,
    after ? Number(after) * 1000 : NaN,
    Date.parse(after ?? '') - now,
  ].find((value) => !Number.isNaN(value));
  return ms === undefined ? undefined : clampRetryDelay(ms);
}

/** Reads Google's retry delay, such as `"36.4s"`, which is in a `RetryInfo` among the error's details. */
function parseRetryInfoMs({ details }: JsonObject): number | undefined {
  const seconds = [details]
    .flat()
    .map((detail) => Number.parseFloat(asText(isJsonObject(detail) ? detail['retryDelay'] : '')))
    .find(Number.isFinite);
  return seconds === undefined ? undefined : clampRetryDelay(Math.ceil(seconds * 1000));
}

function maskKey(provider: Provider, text: string): string {
  return provider.key ? text.replaceAll(provider.key, `[${provider.keySetting}]`) : text;
}

/** Makes a provider's message safe to store: shortens it, and masks the API key, which some providers echo. */
export function sanitizeProviderMessage(provider: Provider, message: string): string {
  return maskKey(provider, message).slice(0, MAX_MESSAGE_LENGTH);
}

/**
 * Extracts the error object from a response body. Most providers put it under `error`. Ollama may put a string there,
 * older vLLM has no wrapper, and Google may wrap the whole body in an array.
 */
function extractError(body: string): JsonObject {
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

export interface ErrorResponse {
  status: number;
  headers: Record<string, string | undefined>;
  body: string;
}

function isContentRefusal(kind: Json | undefined): boolean {
  return /^(content_filter|content_policy_violation|refusal)$/.test(asText(kind));
}

/** Turns a provider's error response into a `Failure`, whose code decides whether the attempt is retried. */
function classifyError(
  prefix: string,
  provider: Provider,
  { status, headers, body }: ErrorResponse,
): Failure {
  const error = extractError(body);
  // OpenRouter's own message is generic. The upstream provider's message is in `metadata.raw`.
  const { raw, flagged_input, patterns, error_type } = isJsonObject(error['metadata'])
    ? error['metadata']
    : {};
  const providerMessage = [asText(error['message']) || body, asText(raw)].filter(Boolean).join(': ');
  const message = `${prefix}: ${sanitizeProviderMessage(provider, providerMessage)}`;
  const details = { retryAfterMs: parseRetryAfterMs(headers, Date.now()) ?? parseRetryInfoMs(error) };
  // OpenRouter's moderation sets `flagged_input`, and its guardrails set `patterns`.
  if ((flagged_input ?? patterns) !== undefined || [error['code'], error_type].some(isContentRefusal))
    return new Failure('model_refused', message);
  // Google answers an invalid key with status 400.
  if (status === 401 || status === 403 || body.includes('API_KEY_INVALID'))
    return new Failure('not_configured', `${message}; check ${provider.keySetting}`);
  // OpenAI answers an account without credit with status 429. OpenRouter's 402 has a retry delay if the credit is only
  // reserved by requests in flight, which makes it a rate limit.
  if (body.includes('insufficient_quota') || (status === 402 && details.retryAfterMs === undefined))
    return new Failure('provider_rejected', `${message}; check the credit of the provider's account`);
  if (status === 429 || status === 402)
    return new Failure('rate_limit', message, { ...details, throttled: true });
  if (status >= 500 || status === 408 || status === 409)
    return new Failure('provider_error', message, {
      ...details,
      throttled: status === 503 || status === 529,
    });
  return new Failure(
    'provider_rejected',
    status === 404 || status < 400
      ? `${message}; check the model's name and ${provider.urlSetting}`
      : message,
  );
}

/** Classifies an error response, and attaches the response itself for an agent. */
function toFailure(prefix: string, provider: Provider, response: ErrorResponse): Failure {
  const failure = classifyError(prefix, provider, response);
  failure.details.response = { ...response, body: maskKey(provider, response.body) };
  return failure;
}

export function httpFailure(name: string, provider: Provider, response: ErrorResponse): Failure {
  return toFailure(`${name} answered ${response.status}`, provider, response);
}

/** Classifies an error in the body of a 200 response. An error of an unknown kind is treated as a 500. */
export function streamFailure(name: string, provider: Provider, body: string): Failure {
  const { code, type, status: statusName } = extractError(body);
  const kind = [code, type, statusName].map(asText).join(' ');
  const status = /^[45]\d\d /.test(kind)
    ? Number(code)
    : (STATUS_BY_KIND.find(([pattern]) => pattern.test(kind))?.[1] ?? 500);
  return toFailure(`${name} reported an error in mid-answer`, provider, { status, headers: {}, body });
}

/** Builds the `Failure` for a connection that failed, with the message of the error's root cause. */
export function networkFailure(name: string, provider: Provider, error: unknown): Failure {
  let cause = error;
  while (cause instanceof Error && cause.cause) cause = cause.cause;
  // A host name with several addresses fails once for each, in an `AggregateError` without a message.
  if (cause instanceof AggregateError) cause = cause.errors[0];
  // Node says "aborted" when the server closes a response early, which would read as if Pinrun had aborted it.
  const providerMessage = messageOf(cause).replace(/^aborted$/, 'it was closed in mid-answer');
  return new Failure(
    'network_error',
    `the connection to ${name} failed (${sanitizeProviderMessage(provider, providerMessage)}); if that goes on, check ${provider.urlSetting}`,
  );
}
