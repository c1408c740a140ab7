import { Failure, messageOf } from '#contracts';
import type { Provider } from './model-directory.js';

const LONGEST_RETRY_AFTER_MS = 86_400_000;

/** `Retry-After` is seconds or a date; OpenAI also sends milliseconds. */
export function retryAfterMs(headers: Record<string, string | undefined>, now: number): number | undefined {
  const { 'retry-after': after, 'retry-after-ms': exact } = headers;
  const ms = [
    exact ? Number(exact) : NaN,
    after ? Number(after) * 1000 : NaN,
    Date.parse(after ?? '') - now,
  ].find((value) => !Number.isNaN(value));
  return ms === undefined ? undefined : Math.min(Math.max(0, ms), LONGEST_RETRY_AFTER_MS);
}

/** A provider's words, made safe to store: some repeat the key that they were sent. */
export function providerSaid(provider: Provider, words: string): string {
  return (provider.key ? words.replaceAll(provider.key, `[${provider.keySetting}]`) : words).slice(0, 1000);
}

export interface HttpRefusal {
  status: number;
  headers: Record<string, string | undefined>;
  message: string;
  body: string;
}

export function httpFailure(
  name: string,
  provider: Provider,
  { status, headers, message, body }: HttpRefusal,
): Failure {
  const said = `${name} answered ${status}: ${providerSaid(provider, message || body)}`;
  const retryAfter = retryAfterMs(headers, Date.now());
  // Google answers a bad key with 400, and OpenAI an empty account with 429.
  if (status === 401 || status === 403 || body.includes('API_KEY_INVALID'))
    return new Failure('not_configured', `${said}; check ${provider.keySetting}`);
  if (status === 429 && !body.includes('insufficient_quota'))
    return new Failure('rate_limit', said, { retryAfterMs: retryAfter });
  if (status >= 500 || status === 408 || status === 409)
    return new Failure('provider_error', said, { retryAfterMs: retryAfter });
  return new Failure(
    'provider_rejected',
    status === 404 || status < 400 ? `${said}; check the model's name and ${provider.urlSetting}` : said,
  );
}

export function networkFailure(name: string, provider: Provider, error: unknown): Failure {
  let cause = error;
  while (cause instanceof Error && cause.cause) cause = cause.cause;
  return new Failure(
    'network_error',
    `the connection to ${name} failed (${providerSaid(provider, messageOf(cause))}); if that goes on, check ${provider.urlSetting}`,
  );
}
