// When a tree is suspected of crashing the server, and when it is failed for it. `CrashGuard` applies these rules.
//
// A `kill -9` from outside looks the same as a crash that a tree has caused. So the numbers are high enough that a
// person who kills the server several times during one slow block fails no run.

import type { CrashRecord, CrashState, FinalEvent } from '#store';

/** After this many crashes without progress, a tree is a suspect, and each further try is a trial. */
const CRASHES_TO_SUSPECT = 3;
const CRASHES_TO_FAIL = 8;
const CRASHES_ALONE_TO_FAIL = 3;
/**
 * How long the server must stay up with nothing to do before each trial. A server that is being killed again and
 * again for another reason does not live to begin the last one.
 */
const QUIET_TIMES_MS = [0, 500, 1000, 2000, 5000];
const SHORTEST_TRIAL_MS = 10_000;
const LONGEST_TRIAL_MS = 300_000;

export const NO_CRASHES: CrashRecord = { crashes: 0, crashesAlone: 0 };

/** Returns a tree's record without a claim. If the tree was cut off, and not by this process, that adds a crash. */
export function countCrashes({ record, held }: CrashState, processId: string): CrashRecord {
  if (!record) return { ...NO_CRASHES, crashes: held ? 1 : 0 };
  const { claim, crashes, crashesAlone } = record;
  if (!claim || claim.processId === processId) return { crashes, crashesAlone };
  return { crashes: crashes + 1, crashesAlone: crashesAlone + (claim.isAlone ? 1 : 0) };
}

export function isSuspect({ crashes }: CrashRecord): boolean {
  return crashes >= CRASHES_TO_SUSPECT;
}

export function mustFail({ crashes, crashesAlone }: CrashRecord): boolean {
  return crashes >= CRASHES_TO_FAIL && crashesAlone >= CRASHES_ALONE_TO_FAIL;
}

export function quietTimeMs({ crashes }: CrashRecord): number {
  return QUIET_TIMES_MS[Math.min(crashes - CRASHES_TO_SUSPECT, QUIET_TIMES_MS.length - 1)] ?? 0;
}

/** How long other trees wait for a suspect. It doubles with each trial whose crash came after they had joined in. */
export function trialTimeMs({ crashes, crashesAlone }: CrashRecord): number {
  return Math.min(SHORTEST_TRIAL_MS * 2 ** (crashes - CRASHES_TO_SUSPECT - crashesAlone), LONGEST_TRIAL_MS);
}

export function crashLoopEvent({ crashes, crashesAlone }: CrashRecord): FinalEvent {
  const error =
    `the server crashed ${crashes} times in a row while it worked on this run, which made no progress, and ` +
    `${crashesAlone} of those times it worked on no other; any undos were skipped. Look in the server's log for ` +
    'the cause, such as a lack of memory, and then resume the run';
  return { type: 'run.failed', payload: { fail_reason: 'crash_loop', error, failed_node_id: null } };
}
