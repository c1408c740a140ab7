// The `wait` block, and the signals that it can wait for. A signal may arrive before its block has started, so each run
// buffers its signals until a node consumes them.

import {
  type Json,
  LIMITS,
  PinrunError,
  canonicalJson,
  invalidFieldsError,
  isFinished,
  isoTime,
} from '#contracts';
import { type Block, type WaitCondition, allBlocks, allPlans, didYouMean } from '#language';
import type { EngineContext } from '../context.js';
import { completeAttempt } from '../decisions/finish-node.js';
import type { Input } from '../protocol.js';
import { selfAndAncestors } from '../state/tree.js';
import type { NodeState, RunState } from '../state/types.js';

function awaitedSignal(block: Block): Extract<WaitCondition, { kind: 'signal' }> | undefined {
  return block.type === 'wait' && block.until.kind === 'signal' ? block.until : undefined;
}

/**
 * Completes a `wait` node with the oldest matching signal of its run, or else of the nearest ancestor that has one.
 * Returns false if there is none.
 */
function tryConsumeSignal(context: EngineContext, node: NodeState): boolean {
  const awaited = awaitedSignal(node.block);
  if (!awaited) return false;
  for (const run of selfAndAncestors(node.run)) {
    const signal = run.bufferedSignals.find(
      ({ name, data }) => name === awaited.name && !awaited.contract?.findErrors(data, 'data').length,
    );
    if (!signal) continue;
    context.unpause(node.run);
    completeAttempt(
      context,
      node,
      { output: signal.data },
      { signal: { run_id: run.id, event_id: signal.eventId } },
    );
    return true;
  }
  return false;
}

/** Pauses a `wait` node, unless its signal has already arrived. */
export function startWait(context: EngineContext, node: NodeState, until: WaitCondition): void {
  if (tryConsumeSignal(context, node)) return;
  const payload =
    until.kind === 'time'
      ? { until: isoTime(context.clock.now + until.ms) }
      : { signal: until.name, until: isoTime(node.dueAt) };
  context.emit(node.run, { type: 'node.blocked', payload: { node_id: node.id, ...payload } });
}

/** For a node whose timer is due: whether that timer is the end of a wait for time, and not a timeout. */
export function isWaitOver({ block, attemptStartedAt = 0, dueAt = 0 }: NodeState): boolean {
  return block.type === 'wait' && block.until.kind === 'time' && attemptStartedAt + block.until.ms <= dueAt;
}

/**
 * Throws if no block of the workflow or its children could ever consume a signal, so that the sender can correct it.
 */
function validateSignal(run: RunState, name: string, data: Json): void {
  const waits = allPlans(run.plan).flatMap((plan) =>
    [...allBlocks(plan.graph)].flatMap((block) => awaitedSignal(block) ?? []),
  );
  // Several blocks may wait for this name, each with its own schema. One match is enough.
  const [fewestErrors] = waits
    .filter((wait) => wait.name === name)
    .map((wait) => wait.contract?.findErrors(data, 'data') ?? [])
    .toSorted((a, b) => a.length - b.length);
  if (!fewestErrors) {
    const knownNames = waits.map((wait) => wait.name);
    throw new PinrunError(
      'SIGNAL_NOT_FOUND',
      `No block of workflow "${run.plan.id}" waits for a signal "${name}"${didYouMean(name, knownNames) || '.'}`,
    );
  }
  if (fewestErrors.length > 0) throw invalidFieldsError('REQUEST_INVALID', fewestErrors);
}

/** Buffers a signal, and passes it to at most one waiting node. Throws a `PinrunError` if the signal is rejected. */
export function receiveSignal(
  context: EngineContext,
  run: RunState,
  { name, data, idempotencyKey, by }: Extract<Input, { type: 'signal' }>,
): void {
  const earlier = idempotencyKey === undefined ? undefined : run.signalsByIdempotencyKey.get(idempotencyKey);
  if (earlier) {
    if (earlier.name === name && canonicalJson(earlier.data) === canonicalJson(data)) return;
    throw new PinrunError(
      'IDEMPOTENCY_CONFLICT',
      'This Idempotency-Key was used for another signal; send a new key.',
    );
  }
  if (isFinished(run) || run.ending)
    throw new PinrunError('RUN_CONFLICT', `Run ${run.id} has ended and takes no more signals.`);
  validateSignal(run, name, data);
  if (run.bufferedSignals.length >= LIMITS.bufferedSignals) {
    throw new PinrunError(
      'RUN_CONFLICT',
      `Run ${run.id} already keeps ${LIMITS.bufferedSignals} signals that no block has taken; send more later.`,
    );
  }
  context.emit(run, {
    type: 'signal.received',
    payload: { name, data, idempotency_key: idempotencyKey, sent_by: by },
  });
  for (const node of context.tree.signalWaits) if (tryConsumeSignal(context, node)) return;
}
