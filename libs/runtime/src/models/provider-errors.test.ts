import { expect, test } from 'vitest';
import { retryAfterMs } from './provider-errors.js';

test.each([
  [{}, undefined],
  [{ 'retry-after': 'soon' }, undefined],
  [{ 'retry-after': '2' }, 2000],
  [{ 'retry-after': '2', 'retry-after-ms': '1500' }, 1500],
  [{ 'retry-after': 'Thu, 01 Jan 2026 00:00:30 GMT' }, 30_000],
  [{ 'retry-after': 'Wed, 31 Dec 2025 00:00:00 GMT' }, 0],
  [{ 'retry-after': '99999999' }, 86_400_000],
])('%j asks for a delay of %s ms', (headers, expected) => {
  expect(retryAfterMs(headers, Date.parse('2026-01-01'))).toBe(expected);
});
