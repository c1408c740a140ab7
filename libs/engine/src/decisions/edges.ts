// The rules of `needs` and `join`: whether a block runs once its needs have finished, and whether a failure is handled.

import type { EventPayload } from '#contracts';
import type { Edge } from '#language';
import type { FailureInfo, Frame, NodeState, NodeLocation } from '../state/types.js';

/** Why an edge is not satisfied. These values are journalled. `refusal` means that a block took its failure exit. */
type SkipCause = EventPayload<'node.skipped'>['cause'];

const CAUSES_WORST_FIRST: SkipCause[] = ['failure', 'refusal', 'passed_over'];
const CAUSE_DESCRIPTIONS: Record<SkipCause, string> = {
  failure: 'because of a failure',
  refusal: 'because of a refusal',
  passed_over: 'as it was passed over',
};

/** Returns the reason why an edge from the finished node `source` is not satisfied, or undefined if it is. */
function findUnmetCause(edge: Edge, source: NodeState | undefined): SkipCause | undefined {
  if (source?.status === 'skipped') return source.skipCause;
  const isPlainEdge = edge.exit === undefined;
  const tookFailureExit = source?.exit !== undefined && source.exit === source.block.failureExit?.exit;

  if (source?.status === 'completed') {
    const isSatisfied = isPlainEdge ? !tookFailureExit : edge.exit === source.exit;
    if (isSatisfied) return undefined;
    return tookFailureExit ? 'refusal' : 'passed_over';
  }
  // The source has failed or was cancelled.
  if (edge.exit === 'error') return undefined;
  const isTolerated = isPlainEdge && !tookFailureExit && source?.block.onError === 'continue';
  return isTolerated ? undefined : 'failure';
}

/**
 * For a block whose needs have finished: returns the reason why it must not run, or undefined if its `join` is
 * satisfied.
 */
export function findUnmetNeed({
  block,
  frame,
}: NodeLocation): { cause: SkipCause; message: string } | undefined {
  const causes = block.needs.map((edge) => findUnmetCause(edge, frame.nodes.get(edge.from)));
  const cause = CAUSES_WORST_FIRST.find((candidate) => causes.includes(candidate));
  const edge = block.needs[causes.indexOf(cause)];
  if (!cause || !edge || block.join === 'always') return undefined;
  if (block.join === 'any' && causes.includes(undefined)) return undefined;
  if (block.join === 'none_failed' && cause === 'passed_over') return undefined;
  return {
    cause,
    message: `the edge ${edge.from}${edge.exit ? `.${edge.exit}` : ''} does not hold, ${CAUSE_DESCRIPTIONS[cause]}`,
  };
}

/**
 * A node's failure is handled by `on_error: continue`, or by a block that needs its `error` exit and has had an
 * attempt.
 */
function isFailureHandled({ block, frame }: NodeState): boolean {
  if (block.onError === 'continue') return true;
  return (frame.graph.dependents.get(block.id) ?? []).some(
    ({ id, needs }) =>
      (frame.nodes.get(id)?.attempt ?? 0) > 0 &&
      needs.some((edge) => edge.from === block.id && edge.exit === 'error'),
  );
}

/** Returns the first failure in a finished frame that nothing has handled. Its message starts with the node's id. */
export function findUnhandledFailure(frame: Frame): (FailureInfo & { nodeId: string }) | undefined {
  const node = frame.failedNodes.find((failed) => !isFailureHandled(failed));
  if (!node?.failure) return undefined;
  // The message of a loop or a dispatch already starts with the id of the node inside it that failed.
  const message = node.failure.message.startsWith(`${node.id}[`)
    ? node.failure.message
    : `${node.id}: ${node.failure.message}`;
  return { code: node.failure.code, message, nodeId: node.id };
}
