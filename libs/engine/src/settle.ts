import {
  type BlockResult,
  Failure,
  type Json,
  type Payload,
  TRANSIENT_CODES,
  describeFields,
  jsonFault,
  parseJson,
} from '#contracts';
import { type Block, formatDuration } from '#language';
import { isReady } from './frames.js';
import { scopeOf } from './scope.js';
import type { NodeState, Place } from './state.js';
import type { Step } from './step.js';

const LONGEST_MESSAGE = 4000;

/** Lines up what a settled node makes possible. */
function moveOn(step: Step, { run, frame, block }: Place): void {
  for (const next of frame.graph.dependents.get(block.id) ?? []) {
    if (isReady(frame, next)) step.later({ do: 'consider', run, frame, block: next });
  }
  if (frame.unsettled > 0) return;
  if (!frame.owner) step.later({ do: 'conclude', run });
  else if (frame.kind !== 'undo') step.later({ do: 'review', holder: frame.owner });
  else {
    const undo = frame.nodes.get(block.id);
    if (undo?.status !== 'skipped')
      step.emit(run, {
        type: 'node.undone',
        payload: { node_id: frame.owner.id, error: undo?.failure?.message ?? null },
      });
    step.concludeLineage(run);
  }
}

export function skip(step: Step, place: Place, why: Omit<Payload<'node.skipped'>, 'node_id'>): void {
  step.emit(place.run, { type: 'node.skipped', payload: { node_id: place.id, ...why } });
  moveOn(step, place);
}

function retryDelay(step: Step, node: NodeState, failure: Failure): number | undefined {
  const { on, attempts, backoffMs, maxBackoffMs, deadlineMs = Infinity } = node.block.retry;
  const isRetried =
    on?.includes(failure.code) ??
    (TRANSIENT_CODES.some((code) => code === failure.code) && !failure.details.lasting);
  if (node.startedAt === undefined || node.attempt >= attempts || !isRetried) return undefined;
  if (step.tree.standIn) return 0;
  const { now, jitter } = step.moment;
  const delay = Math.ceil(
    failure.details.retryAfterMs ??
      Math.min(maxBackoffMs, backoffMs * 2 ** (node.attempt - 1)) * (0.5 + jitter / 2),
  );
  return now + delay < node.startedAt + deadlineMs ? delay : undefined;
}

/** Ends an attempt badly: the node is retried if its policy allows, else it fails, keeping what it gave. */
export function fail(
  step: Step,
  place: Place,
  failure: Failure,
  kept?: { output?: Json; exit?: string },
): void {
  const { run, block, id: node_id } = place;
  const node = run.nodes.get(node_id);
  const attempt = node?.attempt ?? 0;
  const error_code = failure.code;
  const ended = failure.details.process;
  const error =
    failure.message.length > LONGEST_MESSAGE
      ? `${failure.message.slice(0, LONGEST_MESSAGE)}...`
      : failure.message;
  if (error_code === 'input_contract_violation' || error_code === 'output_contract_violation') {
    const side = error_code === 'input_contract_violation' ? 'input' : 'output';
    step.emit(run, { type: 'contract.violated', payload: { node_id, attempt, side, message: error } });
  }

  const delay_ms = node && retryDelay(step, node, failure);
  if (node && delay_ms !== undefined) {
    const message = `Attempt ${attempt} of ${block.retry.attempts} failed with ${error_code}; trying again in ${formatDuration(delay_ms)}.`;
    step.emit(run, {
      type: 'node.retried',
      payload: { node_id, attempt, error_code, error, process: ended, delay_ms, message },
    });
    step.watch(node);
    return;
  }
  step.emit(run, {
    type: 'node.failed',
    payload: { node_id, error_code, error, process: ended, output: kept?.output, exit: kept?.exit },
  });
  moveOn(step, place);
}

/** Checks an output against the block's contract. Text that does not fit as it is gets a second chance as JSON. */
function conform({ outputSchema }: Block, given: Json): { output: Json; violation?: string } {
  let faults = outputSchema?.faults(given, 'output') ?? [];
  if (faults.length === 0) return { output: given };
  try {
    const output = typeof given === 'string' ? parseJson(given) : undefined;
    if (output !== undefined && !jsonFault(output)) {
      faults = outputSchema?.faults(output, 'output') ?? [];
      if (faults.length === 0) return { output };
    }
  } catch {
    // It is not JSON, so the faults of the text itself stand.
  }
  return { output: given, violation: describeFields(faults) };
}

function checkAssertions(node: NodeState, output: Json): Payload<'node.completed'>['assertions'] {
  if (node.block.assertions.length === 0) return undefined;
  const scope = scopeOf(node, { output });
  return node.block.assertions.map((assertion) => {
    try {
      return { expression: assertion.source, passed: assertion.holds(scope) };
    } catch {
      return { expression: assertion.source, passed: false };
    }
  });
}

/** Ends an attempt with a result. A broken contract, or a refusal that nothing handles, still fails it. */
export function succeed(
  step: Step,
  node: NodeState,
  result: BlockResult,
  notes: Pick<Payload<'node.completed'>, 'reused' | 'signal'> = {},
): void {
  const { run, block, frame } = node;
  const { exit } = result;
  const tooBig = jsonFault(result.output);
  if (tooBig) return fail(step, node, new Failure('limit_exceeded', `the output ${tooBig}`));

  const failureExit = exit !== undefined && exit === block.failureExit?.exit ? block.failureExit : undefined;
  const conformed = failureExit?.skipsOutputSchema ? result : conform(block, result.output);
  const violation = result.violation ?? conformed.violation;
  const { output } = conformed;
  if (violation !== undefined)
    return fail(step, node, new Failure('output_contract_violation', violation), { output: result.output });
  if (failureExit && !frame.graph.handledFailureExits.has(block.id)) {
    return fail(step, node, new Failure(failureExit.code, failureExit.describe(output)), {
      output,
      exit,
    });
  }
  step.emit(run, {
    type: 'node.completed',
    payload: { node_id: node.id, output, exit, assertions: checkAssertions(node, output), ...notes },
  });
  moveOn(step, node);
}
