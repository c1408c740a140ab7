import { useSyncExternalStore } from 'react';
import { Changes } from '../changes.js';
import { NOTHING, formatDuration } from '../format.js';

const seconds = new Changes();
setInterval(seconds.announce, 1000);
let lastRead = { version: -1, now: 0 };

/** The same for all who ask between two ticks, as React requires of a snapshot. */
function now(): number {
  if (lastRead.version !== seconds.version()) lastRead = { version: seconds.version(), now: Date.now() };
  return lastRead.now;
}

/** Renders again only when what is read from the clock has changed. */
export function useClock<Reading extends string | number | boolean>(read: (now: number) => Reading): Reading {
  return useSyncExternalStore(seconds.subscribe, () => read(now()));
}

/** Counts up while `to` is not known. */
export function Elapsed({ from, to }: { from: number | undefined; to: number | undefined }) {
  return useClock((time) => {
    if (from === undefined) return NOTHING;
    if (to !== undefined) return formatDuration(to - from);
    return time - from < 10_000
      ? `${Math.max(0, Math.floor((time - from) / 1000))}s`
      : formatDuration(time - from);
  });
}

export function timeOf(iso: string | null): number | undefined {
  return iso === null ? undefined : Date.parse(iso);
}

const DAY_MS = 86_400_000;
const UNITS: [string, number][] = [
  ['d', DAY_MS],
  ['h', 3_600_000],
];
const FULL = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });

function relative(at: number, time: number): string {
  const gap = Math.abs(time - at);
  if (gap > 30 * DAY_MS) return DAY.format(at);
  if (gap < 60_000) return at > time + 5000 ? 'in under a minute' : 'just now';
  const [unit, ms] = UNITS.find(([, size]) => gap >= size) ?? ['m', 60_000];
  const amount = `${Math.round(gap / ms)}${unit}`;
  return at > time ? `in ${amount}` : `${amount} ago`;
}

export function When({ at }: { at: string }) {
  const moment = Date.parse(at);
  return (
    <time dateTime={at} title={FULL.format(moment)}>
      {useClock((time) => relative(moment, time))}
    </time>
  );
}
