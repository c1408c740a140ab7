// The part of the fold that times an attempt. A block's `timeout` does not count the time in which a model call waits
// for its turn or its budget, just as it does not count the wait for the server's capacity. `retry.deadline` counts all.

import type { NodeState } from './types.js';

function updateDueAt(node: NodeState): void {
  const { timeoutMs, retry } = node.block;
  const { startedAt = 0, attemptStartedAt = 0, clockStoppedAtMs } = node;
  const dueAt = Math.min(
    timeoutMs !== undefined && clockStoppedAtMs === undefined ? attemptStartedAt + timeoutMs : Infinity,
    startedAt + (retry.deadlineMs ?? Infinity),
  );
  node.dueAt = dueAt === Infinity ? undefined : dueAt;
}

function elapsedMs({ clockStoppedAtMs, attemptStartedAt }: NodeState, at: number): number {
  return clockStoppedAtMs ?? at - (attemptStartedAt ?? at);
}

/** Starts timing an attempt. One that was suspended goes on from the time that it had used. */
export function startClock(node: NodeState, at: number): void {
  node.startedAt ??= at;
  node.attemptStartedAt = at - (node.isSuspended ? elapsedMs(node, at) : 0);
  node.clockStoppedAtMs = undefined;
  node.isSuspended = false;
  updateDueAt(node);
}

/** Stops the clock of a running attempt, or lets it go on. An agent's never stops: it may work while one call waits. */
export function setClockStopped(node: NodeState, isStopped: boolean, at: number): void {
  if (node.status !== 'running' || node.block.type === 'agent') return;
  const elapsed = elapsedMs(node, at);
  node.attemptStartedAt = at - elapsed;
  node.clockStoppedAtMs = isStopped ? elapsed : undefined;
  updateDueAt(node);
}

/** The delay of a suspension counts as time used. Any longer wait, as for a slot or a restart, does not. */
export function suspendClock(node: NodeState, delayMs: number, at: number): void {
  node.clockStoppedAtMs = elapsedMs(node, at) + delayMs;
  node.isSuspended = true;
  node.dueAt = at + delayMs;
}
