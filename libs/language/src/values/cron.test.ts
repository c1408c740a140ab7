import { expect, test } from 'vitest';
import { compileCron } from './cron.js';

test.each([
  ['0 9 * * MON-FRI', '2027-03-26T08:00', ['03-29T07:00', '03-30T07:00']],
  ['30 2 * * *', '2027-03-27T01:30', ['03-28T01:30', '03-29T00:30']],
  ['30 2 * * *', '2027-03-28T01:10', ['03-28T01:30', '03-29T00:30']],
  ['30 2 * * *', '2027-10-30T00:30', ['10-31T00:30', '11-01T01:30']],
  ['30 2 * * *', '2027-10-31T01:10', ['11-01T01:30']],
  ['*/30 * * * *', '2027-03-28T00:10', ['03-28T00:30', '03-28T01:00', '03-28T01:30']],
  ['*/30 * * * *', '2027-10-31T00:10', ['10-31T00:30', '10-31T01:00', '10-31T01:30', '10-31T02:00']],
  ['@daily', '2027-01-01T00:00', ['01-01T23:00']],
])('in Berlin, %s fires after %s UTC at %j', (pattern, start, expected) => {
  const next = compileCron(pattern, 'Europe/Berlin');
  let at = Date.parse(`${start}Z`);
  expect(expected.map(() => new Date((at = next(at))).toISOString().slice(5, 16))).toEqual(expected);
});
