import type { ClockReading } from '#engine';

/** No timer is set for longer than this. Checking again also catches a system clock that has jumped. */
const LONGEST_TIMER_MS = 30_000;

/** The time and a random number for the engine, which reads neither by itself. */
export function readClock(): ClockReading {
  return { now: Date.now(), jitter: Math.random() };
}

/** The delay for a `setTimeout` that is meant for the time `at`. For a distant time, the timer fires early. */
export function timerDelayUntil(at: number): number {
  return Math.min(Math.max(0, at - Date.now()), LONGEST_TIMER_MS);
}

/** Resolves after `ms`, or as soon as `event` does. */
export function waitAtMost(ms: number, event?: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms).unref();
    void event?.then(() => resolve(clearTimeout(timer)));
  });
}
