import {
  type FieldFault,
  type Json,
  LIMITS,
  PinrunError,
  canonicalJson,
  fieldsError,
  isFinished,
  isoTime,
} from '#contracts';
import { type Block, type WaitCondition, allBlocks, allPlans, didYouMean } from '#language';
import type { Input } from '../protocol.js';
import { succeed } from '../settle.js';
import { type NodeState, type RunState, lineage } from '../state.js';
import type { Step } from '../step.js';

function signalOf(block: Block) {
  return block.type === 'wait' && block.until.kind === 'signal' ? block.until : undefined;
}

/** Completes a wait with the oldest fitting signal that was sent to its run, or else to a run above it. */
function takeSignal(step: Step, node: NodeState): boolean {
  const wanted = signalOf(node.block);
  for (const run of wanted ? lineage(node.run) : []) {
    const kept = run.signals.find(
      ({ name, data }) => name === wanted?.name && !wanted.contract?.faults(data, 'data').length,
    );
    if (!kept) continue;
    step.rouse(node.run);
    succeed(step, node, { output: kept.data }, { signal: { run_id: run.id, event_id: kept.eventId } });
    return true;
  }
  return false;
}

export function beginWait(step: Step, node: NodeState, until: WaitCondition): void {
  if (takeSignal(step, node)) return;
  const payload =
    until.kind === 'time'
      ? { until: isoTime(step.moment.now + until.ms) }
      : { signal: until.name, until: isoTime(node.dueAt) };
  step.emit(node.run, { type: 'node.blocked', payload: { node_id: node.id, ...payload } });
}

/** Whether a node's timer is the end of its wait, and not its timeout. */
export function hasWaitedOut({ block, attemptStartedAt = 0, dueAt = 0 }: NodeState): boolean {
  return block.type === 'wait' && block.until.kind === 'time' && attemptStartedAt + block.until.ms <= dueAt;
}

/** A signal that no block could ever take is the sender's mistake, and is refused while they can still mend it. */
function checkSignal(run: RunState, name: string, data: Json): void {
  const waits = allPlans(run.plan).flatMap((plan) =>
    [...allBlocks(plan.graph)].flatMap((block) => signalOf(block) ?? []),
  );
  const verdicts: FieldFault[][] = waits
    .filter((wait) => wait.name === name)
    .map((wait) => wait.contract?.faults(data, 'data') ?? []);
  const [faults] = verdicts.toSorted((a, b) => a.length - b.length);
  if (!faults) {
    const hint =
      didYouMean(
        name,
        waits.map((wait) => wait.name),
      ) || '.';
    throw new PinrunError(
      'SIGNAL_NOT_FOUND',
      `No block of workflow "${run.plan.id}" waits for a signal "${name}"${hint}`,
    );
  }
  if (faults.length > 0) throw fieldsError('REQUEST_INVALID', faults);
}

export function receiveSignal(
  step: Step,
  run: RunState,
  { name, data, idempotencyKey, by }: Extract<Input, { type: 'signal' }>,
): void {
  const earlier = idempotencyKey === undefined ? undefined : run.signalKeys.get(idempotencyKey);
  if (earlier) {
    if (earlier.name === name && canonicalJson(earlier.data) === canonicalJson(data)) return;
    throw new PinrunError(
      'IDEMPOTENCY_CONFLICT',
      'This Idempotency-Key was used for another signal; send a new key.',
    );
  }
  if (isFinished(run) || run.ending)
    throw new PinrunError('RUN_CONFLICT', `Run ${run.id} has ended and takes no more signals.`);
  checkSignal(run, name, data);
  if (run.signals.length >= LIMITS.keptSignals) {
    throw new PinrunError(
      'RUN_CONFLICT',
      `Run ${run.id} already keeps ${LIMITS.keptSignals} signals that no block has taken; send more later.`,
    );
  }
  step.emit(run, {
    type: 'signal.received',
    payload: { name, data, idempotency_key: idempotencyKey, sent_by: by },
  });
  for (const node of step.tree.signalWaits) if (takeSignal(step, node)) return;
}
