// Handles a timer that is due: a run or an attempt times out, a retry starts, or a wait ends.

import { Failure } from '#contracts';
import { formatDuration } from '#language';
import { isWaitOver } from '../blocks/wait.js';
import type { EngineContext, Timer } from '../context.js';
import type { NodeState, RunState } from '../state/types.js';
import { failAttempt } from './finish-node.js';
import { abortAttempt, failOrCancelRun } from './finish-run.js';

function timeOutRun(context: EngineContext, run: RunState): void {
  context.emit(run, { type: 'run.timed_out', payload: {} });
  const error = `the run did not finish within its timeout of ${formatDuration(run.plan.timeoutMs ?? 0)}`;
  failOrCancelRun(context, run, { status: 'failed', fail_reason: 'timeout', error, failed_node_id: null });
}

function timeOutNode(context: EngineContext, node: NodeState, dueAt: number): void {
  const { timeoutMs, retry } = node.block;
  // `dueAt` is the attempt's timeout or the deadline for all attempts, whichever comes first.
  const isAttemptTimeout = timeoutMs !== undefined && dueAt === (node.attemptStartedAt ?? 0) + timeoutMs;
  const limit = isAttemptTimeout
    ? `timeout of ${formatDuration(timeoutMs)}`
    : `retry deadline of ${formatDuration(retry.deadlineMs ?? 0)}`;
  context.emit(node.run, { type: 'node.timed_out', payload: { node_id: node.id, attempt: node.attempt } });
  abortAttempt(context, node, { force: false });
  failAttempt(context, node, new Failure('timeout', `it did not finish within its ${limit}`));
}

export function fireTimer(context: EngineContext, timer: Timer): void {
  if ('run' in timer) return timeOutRun(context, timer.run);
  const { node } = timer;
  context.unpause(node.run);
  // A retry and the end of a wait may have to wait for values, which only an item of the agenda can do.
  const { status } = node;
  const attempt = node.isSuspended ? node.attempt : node.attempt + 1;
  if (status === 'retrying') context.enqueue({ type: 'restartNode', node, status, attempt });
  else if (isWaitOver(node)) context.enqueue({ type: 'endWait', node });
  else timeOutNode(context, node, timer.at);
}
