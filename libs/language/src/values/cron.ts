import { Cron } from 'croner';

// This file has two kinds of time, both in milliseconds. An instant is a real point in time. A wall time is what a
// clock in some time zone shows, stored as the instant at which a UTC clock would show the same.

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

/** Returns a function that converts an instant to the zone's wall time. */
function createWallClock(timeZone: string): (instant: number) => number {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  return (instant) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(instant)) ?? [];
    return instant + (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
  };
}

/**
 * Returns a function that finds the first instant after a given one at which a cron pattern fires. Throws if the
 * pattern or the time zone is invalid.
 *
 * Croner only matches wall times, and daylight saving time is handled here. A wall time that is skipped fires an hour
 * later by the clock, and one that occurs twice fires the first time. A pattern that matches every hour keeps its
 * interval through both changes.
 */
export function compileCron(
  pattern: string,
  timeZone: string | undefined,
): (after: number) => number | undefined {
  if (!/^(@[a-z]+|\S+(\s+\S+){4,5})$/.test(pattern.trim()) || pattern.includes(':'))
    throw new Error('it takes five fields, or six with seconds first');
  const cron = new Cron(pattern.trim(), { utcOffset: 0 });
  const toWallTime = timeZone === undefined ? (instant: number) => instant : createWallClock(timeZone);
  const hourField = pattern.trim().split(/\s+/).at(-4);
  const isEveryHour = /^(\*|\*\/1|@hourly)$/.test(hourField ?? pattern.trim());

  /** The zone's offsets from UTC a day before and a day after. There are two only near a change of the clock. */
  const offsetsNear = (time: number): number[] => [
    ...new Set([-DAY_MS, DAY_MS].map((shift) => toWallTime(time + shift) - time - shift)),
  ];

  /** The instants at which the schedule fires for a wall time that matches the pattern. */
  const firingsAt = (wallTime: number): number[] => {
    const candidates = offsetsNear(wallTime).map((offset) => wallTime - offset);
    // A skipped wall time has no occurrence, and a repeated one has two.
    const occurrences = candidates.filter((instant) => toWallTime(instant) === wallTime);
    if (isEveryHour) return occurrences;
    return (occurrences.length > 0 ? occurrences : candidates).slice(0, 1);
  };

  return (after) => {
    // Near a change of the clock, either offset may lead to the earliest firing, so the search starts from both.
    const firings = offsetsNear(after).flatMap((offset) => {
      for (let match = cron.nextRun(new Date(after + offset)); match; match = cron.nextRun(match)) {
        const next = firingsAt(match.getTime()).find((instant) => instant > after);
        if (next !== undefined) return [next];
      }
      return [];
    });
    return firings.length > 0 ? Math.min(...firings) : undefined;
  };
}
