import { Failure } from '#contracts';
import { formatDuration } from '#language';
import { beginAttempt } from './attempt.js';
import { hasWaitedOut } from './blocks/wait.js';
import { endRun, stopWork } from './ending.js';
import { fail, succeed } from './settle.js';
import type { NodeState, RunState } from './state.js';
import type { Step, Timer } from './step.js';

function timeOutRun(step: Step, run: RunState): void {
  step.emit(run, { type: 'run.timed_out', payload: {} });
  const error = `the run did not finish within its timeout of ${formatDuration(run.plan.timeoutMs ?? 0)}`;
  endRun(step, run, { status: 'failed', fail_reason: 'timeout', error, failed_node_id: null });
}

function timeOutNode(step: Step, node: NodeState, dueAt: number): void {
  const { timeoutMs, retry } = node.block;
  const isOwnTimeout = timeoutMs !== undefined && dueAt === (node.attemptStartedAt ?? 0) + timeoutMs;
  const limit = isOwnTimeout
    ? `timeout of ${formatDuration(timeoutMs)}`
    : `retry deadline of ${formatDuration(retry.deadlineMs ?? 0)}`;
  step.emit(node.run, { type: 'node.timed_out', payload: { node_id: node.id, attempt: node.attempt } });
  stopWork(step, node, false);
  fail(step, node, new Failure('timeout', `it did not finish within its ${limit}`));
}

export function fire(step: Step, timer: Timer): void {
  if ('run' in timer) return timeOutRun(step, timer.run);
  const { node } = timer;
  step.rouse(node.run);
  if (node.status === 'retrying') beginAttempt(step, node, node.attempt + 1);
  else if (hasWaitedOut(node)) succeed(step, node, { output: null });
  else timeOutNode(step, node, timer.at);
}
