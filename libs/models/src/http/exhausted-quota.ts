// Providers answer 429 both when a caller is too fast and when it may not go on at all. Only the body tells which.

/** A daily limit that is measured over a moving window may free up soon. Up to this delay, it is a rate limit. */
const MAX_WAIT_FOR_DAILY_LIMIT_MS = 300_000;

const NO_CREDIT_CODES = [
  /insufficient_quota|credit_balance_exhausted|billing_(hard_limit_reached|not_active)/, // OpenAI
  /(organization|project)_(spend|usage)_limit_exceeded/, // OpenAI
  /enforced_spend_limit_reached/, // Anthropic
  /exceeded_current_quota_error/, // Moonshot
];

const NO_CREDIT_MESSAGES = [
  // Gemini says "exceeded your current quota" of a limit per minute too, so the link to OpenAI is required.
  /exceeded your current quota.{0,200}openai\.com/i,
  /credit balance is too low|reached your (specified )?(workspace )?API usage limits/i, // Anthropic
  /extra usage is required/i, // Anthropic
  /insufficient (balance|credits)|余额不足/i, // DeepSeek, Moonshot, OpenRouter, Z.ai
  /used all available credits/i, // xAI
  /spending (limit|cap)|credits are depleted/i, // xAI, Gemini
];

const USED_UP_QUOTAS = [
  // Gemini names the quota. The short retry delay that comes with it does not apply to these.
  /(Requests|Tokens)\w{0,40}PerDay|_per_day|, limit: 0\b/,
  /retry after 86400 seconds/i, // Azure
];

/** Bedrock, Groq, OpenAI and OpenRouter. */
const DAILY_LIMIT = /\bper[ -]day\b|\bdaily (quota|limit)/i;

/** OpenAI and Groq, about a request that is larger than a whole minute's tokens. */
const OVERSIZED_REQUEST = /request too large for/i;

/**
 * If an error says that the account's credit or quota does not cover the request, so that waiting is of no use, returns
 * what the user can do about it.
 */
export function findQuotaRemedy(
  status: number,
  body: string,
  retryAfterMs: number | undefined,
): string | undefined {
  const matches = (patterns: RegExp[]): boolean => patterns.some((pattern) => pattern.test(body));
  // OpenRouter's 402 has a retry delay if the credit is only reserved by requests in flight. The message of a server
  // error may quote a model's output, so only its code counts.
  const hasNoCredit =
    status === 402
      ? retryAfterMs === undefined
      : matches(NO_CREDIT_CODES) || (status < 500 && matches(NO_CREDIT_MESSAGES));
  if (hasNoCredit) return "check the credit of the provider's account";
  if (status !== 429) return undefined;
  if (OVERSIZED_REQUEST.test(body)) return 'shorten the prompt, lower max_tokens, or ask for a higher limit';
  const freesUpSoon = retryAfterMs !== undefined && retryAfterMs <= MAX_WAIT_FOR_DAILY_LIMIT_MS;
  const isUsedUp = matches(USED_UP_QUOTAS) || (DAILY_LIMIT.test(body) && !freesUpSoon);
  return isUsedUp ? "check the quota of the provider's account" : undefined;
}
