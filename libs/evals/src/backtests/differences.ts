import { type BacktestCase, LIMITS, type NodeOutcome, canonicalJson } from '#contracts';
import { type JournalValue, type NodeState, type TreeState, isNodeFinished, rootOf } from '#engine';
import type { ValueLoader } from '#orchestrator';
import { isUndoOrFinalizer, qualifiedNodeId } from './node-names.js';
import type { ReportSpace } from './report-space.js';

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

/** A `NodeOutcome` whose output has not been read yet. A run that failed has its error in place of an output. */
interface UnreadOutcome extends Omit<NodeOutcome, 'output'> {
  output: JournalValue | string | null;
}

/** Collects the outcomes of the nodes that are worth comparing, by their qualified ids. */
function collectNodeOutcomes(tree: TreeState): Map<string, UnreadOutcome> {
  const nodes = [...tree.runs.values()].flatMap((run) => [...run.nodes.values()]);
  const compared = nodes.filter(
    (node) => isNodeFinished(node) && !isUndoOrFinalizer(node) && !isRedundantContainer(node),
  );
  return new Map(
    compared.map((node) => [
      qualifiedNodeId(node),
      {
        status: node.status,
        output: node.output ?? null,
        exit: node.exit ?? null,
        assertions: node.assertions ?? [],
      },
    ]),
  );
}

function rootRunOutcome(tree: TreeState): UnreadOutcome {
  const { status, outputs, failure } = rootOf(tree);
  return { status, output: outputs ?? failure?.error ?? null, exit: null, assertions: [] };
}

async function readOutcome(
  outcome: UnreadOutcome | undefined,
  values: ValueLoader,
): Promise<NodeOutcome | null> {
  if (!outcome) return null;
  const { output } = outcome;
  return {
    ...outcome,
    output: output === null || typeof output === 'string' ? output : await values.read(output),
  };
}

/**
 * Lists the nodes whose outcome differs between a past run and its replay. If the replay stopped before the end, only
 * the nodes that ended in the replay are compared, and the run's own result is not. Outputs are read one pair at a time.
 */
export async function findDifferences(
  { original, replayed, ranToEnd }: { original: TreeState; replayed: TreeState; ranToEnd: boolean },
  values: ValueLoader,
  space: ReportSpace,
): Promise<Pick<BacktestCase, 'differences' | 'unlisted_differences'>> {
  const outcomesBefore = collectNodeOutcomes(original);
  const outcomesAfter = collectNodeOutcomes(replayed);
  if (ranToEnd) {
    outcomesBefore.set(RUN_RESULT_ID, rootRunOutcome(original));
    outcomesAfter.set(RUN_RESULT_ID, rootRunOutcome(replayed));
  }
  const fit = (outcome: NodeOutcome | null): NodeOutcome | null =>
    outcome && { ...outcome, output: space.fit(outcome.output) };
  const differences: BacktestCase['differences'] = [];
  let unlisted = 0;
  for (const nodeId of new Set([...outcomesAfter.keys(), ...(ranToEnd ? outcomesBefore.keys() : [])])) {
    const before = await readOutcome(outcomesBefore.get(nodeId), values);
    const after = await readOutcome(outcomesAfter.get(nodeId), values);
    if (canonicalJson(before) === canonicalJson(after)) continue;
    if (differences.length >= LIMITS.backtestDifferences && nodeId !== RUN_RESULT_ID) unlisted++;
    else differences.push({ node_id: nodeId, before: fit(before), after: fit(after) });
  }
  return { differences, unlisted_differences: unlisted };
}
