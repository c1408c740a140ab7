import { setImmediate } from 'node:timers/promises';
import { systemCodeOf } from '#contracts';

// Measuring a script takes many small system calls. They are made synchronously, which costs a fraction of a trip
// through Node's thread pool, and in short slices, which keeps the server responsive.

/** How long all measurements together may hold one turn of the event loop. */
const SLICE_MS = 2;

let slice: { endsAt: number; next: Promise<void> } | undefined;

/** Await this before each small step of a measurement. It waits for the event loop's next turn if the slice is used up. */
export async function pace(): Promise<void> {
  slice ??= {
    endsAt: performance.now() + SLICE_MS,
    next: setImmediate().then(() => (slice = undefined)),
  };
  if (performance.now() > slice.endsAt) await slice.next;
}

/** Returns undefined if a system call in `read` fails. A script's processes and files can vanish at any moment. */
export function tryRead<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (systemCodeOf(error) === undefined) throw error;
    return undefined;
  }
}
