import { expect, test } from 'vitest';
import { seededRandom } from '../../../../test/support/random.js';
import { applyReport } from './cluster-usage.js';
import { NO_USAGE, correctTokens, countRequest, waitMsFor } from './usage.js';

/** Makes requests for three minutes, each as soon as it may go. After a wait it is late by `lateMs()`. */
function simulate(limits, tokensOf, lateMs) {
  const started = [];
  let usage = NO_USAGE;
  for (let now = 0; now < 180_000;) {
    const request = { limits, estimatedTokens: tokensOf() };
    const waitMs = waitMsFor(usage, 0, request, now);
    if (waitMs > 0) now += waitMs + lateMs();
    usage = countRequest(usage, request, now);
    started.push({ at: now, tokens: request.estimatedTokens });
  }
  expect(usage.tokenCounts.length).toBeLessThanOrEqual(61);
  return started;
}

/** The most that any window of this length holds. */
function peakOf(started, windowMs, weightOf = () => 1) {
  let [first, sum, peak] = [0, 0, 0];
  for (const request of started) {
    sum += weightOf(request);
    while (started[first].at + windowMs <= request.at) sum -= weightOf(started[first++]);
    peak = Math.max(peak, sum);
  }
  return peak;
}

test.each([1, 7, 120, 121, 1200, 10_000])(
  '%i requests a minute are reached, evenly, and never passed',
  (limit) => {
    const random = seededRandom(limit);
    const lateMs = () => (random() < 0.001 ? 300 : random() * 10);
    const started = simulate({ requests_per_minute: limit }, () => 0, lateMs);
    expect(peakOf(started, 60_000)).toBeLessThanOrEqual(limit);
    expect(peakOf(started, 1000)).toBeLessThanOrEqual(Math.ceil((limit / 60) * 1.1));
    expect(started.length).toBeGreaterThan(limit * 3 * 0.97);
  },
);

test('no minute holds more tokens than the limit', () => {
  const random = seededRandom(1);
  const limits = { requests_per_minute: 600, tokens_per_minute: 100_000 };
  const started = simulate(
    limits,
    () => Math.ceil(random() * 500),
    () => random() * 10,
  );
  const peak = peakOf(started, 60_000, ({ tokens }) => tokens);
  expect(peak).toBeLessThanOrEqual(100_000);
  expect(peak).toBeGreaterThan(99_000);
});

test('what a call of over a minute used beyond its estimate counts from its end', () => {
  const request = { limits: { tokens_per_minute: 1000 }, estimatedTokens: 500 };
  const usage = correctTokens(countRequest(NO_USAGE, request, 0), { startedAt: 0, tokens: 600 }, 90_000);
  expect(waitMsFor(usage, 0, request, 90_000)).toBe(60_000);
});

test('a database whose clock was set back holds up no request', () => {
  const request = { limits: { requests_per_minute: 60 }, estimatedTokens: 0, count: 1 };
  const report = { server: 'a', inFlight: 0, corrections: [], request };
  expect(applyReport(applyReport(undefined, report, 3_600_000).next, report, 0).granted).toBe(1);
});
