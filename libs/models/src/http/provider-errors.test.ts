import { expect, test } from 'vitest';
import { httpFailure, networkFailure, parseRetryAfterMs, streamFailure } from './provider-errors.js';

test.each([
  [{}, undefined],
  [{ 'retry-after': 'soon' }, undefined],
  [{ 'retry-after': '2' }, 2000],
  [{ 'retry-after': '2', 'retry-after-ms': '1500' }, 1500],
  [{ 'retry-after': 'Thu, 01 Jan 2026 00:00:30 GMT' }, 30_000],
  [{ 'retry-after': 'Wed, 31 Dec 2025 00:00:00 GMT' }, 0],
  [{ 'retry-after': '99999999' }, 86_400_000],
])('%j asks for a delay of %s ms', (headers, expected) => {
  expect(parseRetryAfterMs(headers, Date.parse('2026-01-01'))).toBe(expected);
});

const provider = { keySetting: 'THE_KEY', urlSetting: 'THE_URL' };
const failureFor = (status, body, headers = {}) =>
  httpFailure('p/m', provider, { status, headers, body: JSON.stringify(body) });

test.each([
  [
    'OpenAI',
    429,
    { error: { message: 'No', code: 'insufficient_quota' } },
    'provider_rejected',
    'No; check the credit',
  ],
  ['Azure', 400, { error: { message: 'No', code: 'content_filter' } }, 'model_refused', 'No'],
  [
    'Anthropic',
    529,
    { type: 'error', error: { type: 'overloaded_error', message: 'Busy' } },
    'provider_error',
    'Busy',
  ],
  [
    'Google',
    400,
    [{ error: { message: 'No', details: [{ reason: 'API_KEY_INVALID' }] } }],
    'not_configured',
    'No; check THE_KEY',
  ],
  ['Ollama', 404, { error: 'no such model' }, 'provider_rejected', 'no such model; check'],
  ['vLLM', 400, { object: 'error', message: 'Too long', code: 400 }, 'provider_rejected', 'Too long'],
  ['OpenRouter', 402, { error: { message: 'No' } }, 'provider_rejected', 'No; check the credit'],
  ['OpenRouter', 403, { error: { message: 'No', metadata: { patterns: ['x'] } } }, 'model_refused', 'No'],
  [
    'OpenRouter',
    400,
    { error: { message: 'No', metadata: { error_type: 'refusal' } } },
    'model_refused',
    'No',
  ],
  ['OpenRouter', 403, { error: { message: 'No', metadata: { flagged_input: 'x' } } }, 'model_refused', 'No'],
  [
    'OpenRouter',
    502,
    { error: { message: 'Failed', metadata: { raw: 'Down' } } },
    'provider_error',
    'Failed: Down',
  ],
])("%s's %i with %j is %s", (_who, status, body, code, text) => {
  expect(failureFor(status, body)).toMatchObject({
    code,
    message: expect.stringContaining(`${status}: ${text}`),
  });
});

test("Google's RetryInfo, and OpenRouter's 402 with a delay, say when to try again", () => {
  const details = [
    { violations: [] },
    { '@type': 'type.googleapis.com/google.rpc.RetryInfo', retryDelay: '36.5s' },
  ];
  expect(failureFor(429, { error: { details } }).details.retryAfterMs).toBe(36_500);
  expect(failureFor(402, {}, { 'retry-after': '2' })).toMatchObject({
    code: 'rate_limit',
    details: { retryAfterMs: 2000 },
  });
});

test.each([
  [{ type: 'overloaded_error' }, 'provider_error'],
  [{ type: 'rate_limit_error' }, 'rate_limit'],
  [{ type: 'invalid_request_error', code: 'context_length_exceeded' }, 'provider_rejected'],
  [{ type: 'BadRequestError', code: 400 }, 'provider_rejected'],
  [{ code: null, status: 'RESOURCE_EXHAUSTED' }, 'rate_limit'],
  ['out of memory', 'provider_error'],
])('%j inside a stream is %s', (error, code) => {
  expect(streamFailure('p/m', provider, JSON.stringify({ error })).code).toBe(code);
});

test('a host name that fails at all its addresses reports the first error', () => {
  const error = new AggregateError([new Error('connect ECONNREFUSED')]);
  expect(networkFailure('p/m', provider, error).message).toContain('ECONNREFUSED');
});

const says = (message, more) => ({ error: { message, ...more } });
const GEMINI_TEXT = 'You exceeded your current quota, please check your plan and billing details.';
const geminiQuota = (quotaId, text = '') =>
  says(GEMINI_TEXT + text, {
    status: 'RESOURCE_EXHAUSTED',
    details: [{ violations: [{ quotaId }] }, { retryDelay: '20s' }],
  });
const dailyTokens = (delay) =>
  says(`Rate limit reached on tokens per day (TPD): Limit 100000, Used 99996. Please try again in ${delay}.`);

test.each([
  ['OpenAI', 429, says('Rate limit reached on tokens per min (TPM). Please try again in 120ms.'), 120],
  [
    'Gemini',
    429,
    geminiQuota('GenerateRequestsPerMinutePerProjectPerModel', ' Metric: x, limit: 10'),
    20_000,
  ],
  ['Vertex AI', 429, [says('Resource exhausted. Please try again later.')], undefined],
  ['Azure', 429, says('Requests have exceeded token rate limit. Please retry after 7 seconds.'), 7000],
  ['Bedrock', 429, { message: 'Too many tokens, please wait before trying again.' }, undefined],
  ['Groq', 429, dailyTokens('1m2.5s'), 62_500],
  ['OpenRouter', 429, says('Rate limit exceeded: free-models-per-min.'), undefined],
  ['Anthropic', 529, says('Overloaded', { type: 'overloaded_error' }), undefined],
  ['llama.cpp', 503, says('Loading model', { type: 'unavailable_error' }), undefined],
])("%s's %i with %j is worth waiting for", (_who, status, body, retryAfterMs) => {
  expect(failureFor(status, body).details).toMatchObject({ throttled: true, retryAfterMs });
});

test.each([
  ['OpenAI', 429, says('No', { code: 'project_spend_limit_exceeded' }), 'credit'],
  ['OpenAI', 429, says(`${GEMINI_TEXT} Read https://platform.openai.com/docs`), 'credit'],
  ['OpenAI', 429, says('Request too large for gpt-4o on tokens per min (TPM): Limit 30000'), 'max_tokens'],
  ['Anthropic', 400, says('Your credit balance is too low to access the Anthropic API.'), 'credit'],
  ['Anthropic', 429, says('No', { details: { error_code: 'enforced_spend_limit_reached' } }), 'credit'],
  ['Gemini', 429, geminiQuota('GenerateRequestsPerDayPerProjectPerModel-FreeTier'), 'quota'],
  ['Gemini', 429, geminiQuota('GenerateRequestsPerMinute', ' Metric: x, limit: 0, model: y'), 'quota'],
  ['Gemini', 429, says('Your project has exceeded its monthly spending cap.'), 'credit'],
  ['Azure', 429, says('Requests have exceeded token rate limit. Please retry after 86400 seconds.'), 'quota'],
  ['Bedrock', 429, { message: 'Too many tokens per day, please wait before trying again.' }, 'quota'],
  ['Groq', 429, dailyTokens('35m6s'), 'quota'],
  ['OpenRouter', 429, says('Rate limit exceeded: free-models-per-day.'), 'quota'],
  ['DeepSeek', 402, says('Insufficient Balance'), 'credit'],
  ['Moonshot', 429, says('Your account is suspended due to insufficient balance'), 'credit'],
  ['xAI', 429, { error: 'Your team has either used all available credits or reached its limit.' }, 'credit'],
])("%s's %i with %j fails for good", (_who, status, body, remedy) => {
  const { code, details, message } = failureFor(status, body);
  expect([code, details.throttled]).toEqual(['provider_rejected', undefined]);
  expect(message.split('; ').at(-1)).toContain(remedy);
});

test.each([
  [500, says('Could not parse: insufficient balance'), {}, { throttled: false }],
  [424, { message: 'The model failed' }, {}, { throttled: false }],
  [503, says('No'), { 'x-should-retry': 'false' }, { throttled: false, permanent: true }],
])('%i with %j and %j is an error of the provider, but no throttling', (status, body, headers, details) => {
  expect(failureFor(status, body, headers)).toMatchObject({ code: 'provider_error', details });
});

test.each([
  [says('Overloaded', { type: 'overloaded_error' }), true],
  [says('Our servers are currently overloaded', { type: 'server_error' }), true],
  [{ type: 'response.failed', response: says('No', { code: 'rate_limit_exceeded' }) }, true],
  [says(`error parsing tool call: raw='{"query":"rate limit', err=unexpected end of JSON input`), false],
  [{ throttlingException: { message: 'No' } }, true],
  [{ serviceUnavailableException: { message: 'No' } }, true],
  [{ modelStreamErrorException: { message: 'No' } }, false],
  [{ validationException: { message: 'No' } }, false],
  [says('No', { code: 'credit_balance_exhausted' }), false],
])('%j inside a stream is throttling: %s', (body, isThrottled) => {
  expect(streamFailure('p/m', provider, JSON.stringify(body)).details.throttled ?? false).toBe(isThrottled);
});

test('a secret is masked as it is, and where JSON or a URL has escaped it', () => {
  const secrets = new Map([
    ['ab/c', 'SHORT'],
    ['ab/c+d"e', 'LONG'],
  ]);
  const body = String.raw`ab/c+d"e ab\/c+d\"e ab%2Fc%2Bd%22e ab/c`;
  expect(httpFailure('p/m', { ...provider, secrets }, { status: 400, headers: {}, body }).message).toBe(
    'p/m answered 400: [LONG] [LONG] [LONG] [SHORT]',
  );
});
