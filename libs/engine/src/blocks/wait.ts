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
import { type CheckedOutcome, checkOutcome } from '../decisions/check-outcome.js';
import { type CompletionFields, endAttempt } from '../decisions/finish-node.js';
import type { Input } from '../protocol.js';
import { selfAndAncestors } from '../state/tree.js';
import type { NodeLocation, NodeState, RunState } from '../state/types.js';

function awaitedSignal(block: Block): Extract<WaitCondition, { kind: 'signal' }> | undefined {
  return block.type === 'wait' && block.until.kind === 'signal' ? block.until : undefined;
}

/** Whether a signal's name and data are what a block waits for. `readData` is called only if the data matters. */
function isAwaited(block: Block, name: string, readData: () => Json): boolean {
  const awaited = awaitedSignal(block);
  return awaited?.name === name && !awaited.contract?.findErrors(readData(), 'data').length;
}

/**
 * Looks for a signal that a block can consume at once: the oldest matching one of its run, or else of the nearest
 * ancestor that has one. Returns how its attempt then ends.
 */
export function findBufferedSignal(
  location: NodeLocation,
): { checked: CheckedOutcome; extraFields: CompletionFields } | undefined {
  const { values } = location.run.tree;
  for (const run of selfAndAncestors(location.run)) {
    const signal = run.bufferedSignals.find(({ name, data }) =>
      isAwaited(location.block, name, () => values.read(data)),
    );
    if (!signal) continue;
    return {
      checked: checkOutcome(location, { output: values.read(signal.data) }),
      extraFields: { signal: { run_id: run.id, event_id: signal.data.eventId } },
    };
  }
  return undefined;
}

/** Pauses a `wait` node. */
export function startWait(context: EngineContext, node: NodeState, until: WaitCondition): void {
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

/** Completes a `wait` node whose time is over, unless it has been cancelled since. */
export function endWait(context: EngineContext, node: NodeState): void {
  if (node.status === 'paused') endAttempt(context, node, checkOutcome(node, { output: null }));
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
    const earlierData = context.tree.values.read(earlier.data);
    if (earlier.name === name && canonicalJson(earlierData) === canonicalJson(data)) return;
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
  const receiver = [...context.tree.signalWaits].find(
    (node) => selfAndAncestors(node.run).includes(run) && isAwaited(node.block, name, () => data),
  );
  const checked = receiver && checkOutcome(receiver, { output: data });
  context.emit(run, {
    type: 'signal.received',
    payload: { name, data, idempotency_key: idempotencyKey, sent_by: by },
  });
  if (!receiver || !checked) return;
  const signal = { run_id: run.id, event_id: run.lastEventId };
  context.unpause(receiver.run);
  endAttempt(context, receiver, checked, { signal });
}
