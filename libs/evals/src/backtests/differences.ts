import { type BacktestCase, type NodeOutcome, canonicalJson } from '#contracts';
import { type NodeState, type TreeState, isNodeFinished, rootOf, toRunRecord } from '#engine';
import { isUndoOrFinalizer, qualifiedNodeId } from './node-names.js';

/** The name under which a report lists the result of the run itself. */
const RUN_RESULT_ID = '~outputs';

/**
 * Whether a node is a container whose result only repeats those of the nodes inside it. A container adds something of
 * its own if it did not complete, or has assertions or an exit, or is a loop with an `output` template.
 */
function isRedundantContainer({ block, status, assertions, exit }: NodeState): boolean {
  if (!block.traits.isContainer || status !== 'completed') return false;
  const hasOutputTemplate = 'output' in block && Boolean(block.output);
  return !assertions && !exit && !hasOutputTemplate;
}

/** Collects the outcomes of the nodes that are worth comparing, by their qualified ids. */
function collectNodeOutcomes(tree: TreeState): Map<string, NodeOutcome> {
  const nodes = [...tree.runs.values()].flatMap((run) => [...run.nodes.values()]);
  const compared = nodes.filter(
    (node) => isNodeFinished(node) && !isUndoOrFinalizer(node) && !isRedundantContainer(node),
  );
  return new Map(
    compared.map((node) => [
      qualifiedNodeId(node),
      {
        status: node.status,
        output: node.output?.value ?? null,
        exit: node.exit ?? null,
        assertions: node.assertions ?? [],
      },
    ]),
  );
}

function rootRunOutcome(tree: TreeState): NodeOutcome {
  const { status, outputs, error } = toRunRecord(rootOf(tree));
  return { status, output: outputs ?? error, exit: null, assertions: [] };
}

/**
 * Lists the nodes whose outcome differs between a past run and its replay. If the replay stopped before the end, only
 * the nodes that ended in the replay are compared, and the run's own result is not.
 */
export function findDifferences(
  original: TreeState,
  replayed: TreeState,
  ranToEnd: boolean,
): BacktestCase['differences'] {
  const before = collectNodeOutcomes(original);
  const after = collectNodeOutcomes(replayed);
  if (ranToEnd) {
    before.set(RUN_RESULT_ID, rootRunOutcome(original));
    after.set(RUN_RESULT_ID, rootRunOutcome(replayed));
  }
  const nodeIds = new Set([...after.keys(), ...(ranToEnd ? before.keys() : [])]);
  const pairs = [...nodeIds].map((nodeId) => ({
    node_id: nodeId,
    before: before.get(nodeId) ?? null,
    after: after.get(nodeId) ?? null,
  }));
  return pairs.filter((pair) => canonicalJson(pair.before) !== canonicalJson(pair.after));
}
