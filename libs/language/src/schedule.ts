import { Cron } from 'croner';

const MINUTE = 60_000;
const DAY = 86_400_000;

/** A zone's clock at an instant, given as the instant at which a UTC clock shows the same. */
function clockIn(timeZone: string): (instant: number) => number {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  return (instant) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(instant)) ?? [];
    return instant + (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE;
  };
}

/**
 * Gives the function that finds the first firing after an instant. Throws if the pattern or the zone is not one.
 *
 * Croner matches only the clock's face, and the changes of the clock are dealt with here: a time that is skipped
 * fires an hour later by the clock, and one that comes twice fires the first time. A pattern for every hour keeps
 * its pace through both.
 */
export function cronSchedule(
  pattern: string,
  timeZone: string | undefined,
): (after: number) => number | undefined {
  if (!/^(@[a-z]+|\S+(\s+\S+){4,5})$/.test(pattern.trim()) || pattern.includes(':'))
    throw new Error('it takes five fields, or six with seconds first');
  const cron = new Cron(pattern.trim(), { utcOffset: 0 });
  const clock = timeZone === undefined ? (instant: number) => instant : clockIn(timeZone);
  const isEveryHour = /^(\*|\*\/1|@hourly)$/.test(pattern.trim().split(/\s+/).at(-4) ?? pattern.trim());

  const offsetsNear = (instant: number): number[] => [
    ...new Set([-DAY, DAY].map((shift) => clock(instant + shift) - instant - shift)),
  ];

  return (after) => {
    // A face is read with each offset that the zone has near it. Faces are tried from where each offset puts `after`.
    const found = offsetsNear(after).flatMap((start) => {
      for (let face = cron.nextRun(new Date(after + start)); face; face = cron.nextRun(face)) {
        const shown = face.getTime();
        const readings = offsetsNear(shown).map((offset) => shown - offset);
        const real = readings.filter((instant) => clock(instant) === shown);
        const [next] = (isEveryHour ? real : (real.length > 0 ? real : readings).slice(0, 1)).filter(
          (instant) => instant > after,
        );
        if (next !== undefined) return [next];
      }
      return [];
    });
    return found.length > 0 ? Math.min(...found) : undefined;
  };
}
