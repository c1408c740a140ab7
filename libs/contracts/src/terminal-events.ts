// Apart from events.ts, so that the client can import it without zod.

/** The events that give a run its final status. */
export const TERMINAL_RUN_EVENTS: ReadonlySet<string> = new Set([
  'run.completed',
  'run.failed',
  'run.cancelled',
]);
