import { useSyncExternalStore } from 'react';
import { ChangeNotifier } from '../change-notifier.js';
import { NO_VALUE, formatDuration } from '../format.js';

const ticks = new ChangeNotifier();
setInterval(ticks.notify, 1000);
let lastRead = { version: -1, now: 0 };

/** Returns the same time to every caller between two ticks, as `useSyncExternalStore` requires of a snapshot. */
function now(): number {
  if (lastRead.version !== ticks.version()) lastRead = { version: ticks.version(), now: Date.now() };
  return lastRead.now;
}

/** Calls `read` with the time every second, and renders again only when its result has changed. */
export function useClock<Reading extends string | number | boolean>(read: (now: number) => Reading): Reading {
  return useSyncExternalStore(ticks.subscribe, () => read(now()));
}

/** Shows a duration, which counts up while `to` is undefined. */
export function Elapsed({ from, to }: { from: number | undefined; to: number | undefined }) {
  return useClock((time) => {
    if (from === undefined) return NO_VALUE;
    if (to !== undefined) return formatDuration(to - from);
    return time - from < 10_000
      ? `${Math.max(0, Math.floor((time - from) / 1000))}s`
      : formatDuration(time - from);
  });
}

export function parseTime(iso: string | null): number | undefined {
  return iso === null ? undefined : Date.parse(iso);
}

const DAY_MS = 86_400_000;
const UNITS: [string, number][] = [
  ['d', DAY_MS],
  ['h', 3_600_000],
];
const FULL = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });

function formatRelativeTime(at: number, time: number): string {
  const gap = Math.abs(time - at);
  if (gap > 30 * DAY_MS) return DAY.format(at);
  if (gap < 60_000) return at > time + 5000 ? 'in under a minute' : 'just now';
  const [unit, ms] = UNITS.find(([, size]) => gap >= size) ?? ['m', 60_000];
  const amount = `${Math.round(gap / ms)}${unit}`;
  return at > time ? `in ${amount}` : `${amount} ago`;
}

export function RelativeTime({ at }: { at: string }) {
  const moment = Date.parse(at);
  return (
    <time dateTime={at} title={FULL.format(moment)}>
      {useClock((time) => formatRelativeTime(moment, time))}
    </time>
  );
}
