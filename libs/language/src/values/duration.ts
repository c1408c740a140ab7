import * as z from 'zod';

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
] as const;
const WITH_UNITS = new RegExp(
  `^${UNITS.map(([unit]) => `(?:(\\d{1,12}(?:\\.\\d{1,6})?)${unit})?`).join('')}$`,
);
const MAX_DURATION_MS = 3650 * 86_400_000;
const INVALID_DURATION = 'must be a duration such as 250ms, 30s, 1h30m or 7d, of at most 3650d';

/** Converts a duration to milliseconds, or to NaN if it is invalid. A number without a unit is in seconds. */
function parseMs(duration: string | number): number {
  if (typeof duration === 'number' || /^\d+(\.\d+)?$/.test(duration)) return Number(duration) * 1000;
  const amounts = duration === '' ? null : WITH_UNITS.exec(duration);
  return amounts ? UNITS.reduce((sum, [, ms], index) => sum + Number(amounts[index + 1] ?? 0) * ms, 0) : NaN;
}

/** Parses a duration such as `1h30m` into whole milliseconds. */
export const durationSchema = z
  .union([z.string(), z.number()], INVALID_DURATION)
  .refine((duration) => parseMs(duration) >= 0 && parseMs(duration) <= MAX_DURATION_MS, INVALID_DURATION)
  // `toFixed` drops floating-point noise, which `ceil` would otherwise round up to a whole millisecond.
  .transform((duration) => Math.ceil(Number(parseMs(duration).toFixed(3))));

export const timeLimitSchema = durationSchema.refine((ms) => ms > 0, 'must be longer than 0');

/** Formats a duration as it would be written in a workflow, such as `1h30m`. */
export function formatDuration(totalMs: number): string {
  let rest = totalMs;
  let text = '';
  for (const [unit, ms] of UNITS) {
    if (rest >= ms) text += `${Math.floor(rest / ms)}${unit}`;
    rest %= ms;
  }
  return text || '0s';
}
