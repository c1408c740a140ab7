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
