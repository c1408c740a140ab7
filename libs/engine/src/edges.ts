import type { Payload } from '#contracts';
import type { Edge } from '#language';
import type { Fault, Frame, NodeState, Place } from './state.js';

type Cause = Payload<'node.skipped'>['cause'];

const WORST_FIRST: Cause[] = ['failure', 'refusal', 'passed_over'];
const BECAUSE: Record<Cause, string> = {
  failure: 'because of a failure',
  refusal: 'because of a refusal',
  passed_over: 'as it was passed over',
};

/** Nothing if the edge holds; else what it goes back to. */
function edgeFault(edge: Edge, source: NodeState | undefined): Cause | undefined {
  if (source?.status === 'skipped') return source.skipCause;
  const refused = source?.exit !== undefined && source.exit === source.block.failureExit?.exit;
  if (source?.status === 'completed') {
    if (edge.exit === undefined ? !refused : edge.exit === source.exit) return undefined;
    return refused ? 'refusal' : 'passed_over';
  }
  if (edge.exit === 'error') return undefined;
  return edge.exit === undefined && !refused && source?.block.onError === 'continue' ? undefined : 'failure';
}

/** Once a block's needs have settled: nothing if it is to run, else why not. */
export function joinFault({ block, frame }: Place): { cause: Cause; message: string } | undefined {
  const faults = block.needs.map((edge) => edgeFault(edge, frame.nodes.get(edge.from)));
  const cause = WORST_FIRST.find((candidate) => faults.includes(candidate));
  const edge = block.needs[faults.indexOf(cause)];
  if (!cause || !edge || block.join === 'always') return undefined;
  if (block.join === 'any' && faults.includes(undefined)) return undefined;
  if (block.join === 'none_failed' && cause === 'passed_over') return undefined;
  return {
    cause,
    message: `the edge ${edge.from}${edge.exit ? `.${edge.exit}` : ''} does not hold, ${BECAUSE[cause]}`,
  };
}

function isHandled({ block, frame }: NodeState): boolean {
  if (block.onError === 'continue') return true;
  return (frame.graph.dependents.get(block.id) ?? []).some(
    ({ id, needs }) =>
      (frame.nodes.get(id)?.attempt ?? 0) > 0 &&
      needs.some((edge) => edge.from === block.id && edge.exit === 'error'),
  );
}

/** In a settled frame: the first failure that nothing handled. */
export function unhandledFailure(frame: Frame): (Fault & { nodeId: string }) | undefined {
  const node = frame.failed.find((failed) => !isHandled(failed));
  if (!node?.failure) return undefined;
  // A holder's message already names the node inside it that failed.
  const message = node.failure.message.startsWith(`${node.id}[`)
    ? node.failure.message
    : `${node.id}: ${node.failure.message}`;
  return { code: node.failure.code, message, nodeId: node.id };
}
