import { type BacktestCase, Failure, describeFieldErrors, roundUsd } from '#contracts';
import {
  type NodeState,
  type Outcome,
  type Stub,
  type TreeState,
  nodeInPreviousRun,
  rootOf,
  toRunHeader,
} from '#engine';
import type { ExecutionEnvironment } from '#executors';
import type { CommitFiles } from '#git';
import type { Block, Plan } from '#language';
import { type ValueSource, dryRun } from '#orchestrator';
import { findDifferences } from './differences.js';
import { isUndoOrFinalizer, qualifiedNodeId } from './node-names.js';
import type { ReportSpace } from './report-space.js';

export interface BacktestedDraft {
  plan: Plan;
  files: CommitFiles;
  /** Whether an LLM node that has changed may call its model. */
  live: boolean;
}

/** Returns the reason why a backtest may not run this block, or undefined if it may. */
function findReasonNotToRun(
  { traits: { hasSideEffects, callsOut, waitsFor } }: Block,
  live: boolean,
): string | undefined {
  if (waitsFor) return 'it would wait for someone';
  if (hasSideEffects || (callsOut && callsOut !== 'model')) return 'it has side effects';
  return callsOut && !live ? 'it would call a model, and this backtest is not live' : undefined;
}

/** Returns the outcome that a node had in the past run, or undefined if it neither completed nor failed. */
function recordedOutcomeOf(pastNode: NodeState, { values }: TreeState): Outcome | undefined {
  const { block, status, output, exit, failure } = pastNode;
  // Two kinds of failed node still produced a result, which the draft may accept. One took an exit that nothing
  // handled, such as a gate's `fail`. The other is a block without a model whose output did not fit the old schema.
  const violatedSchema =
    failure?.code === 'output_contract_violation' && output && block.traits.callsOut !== 'model';
  const failedWithResult = status === 'failed' && (exit !== undefined || violatedSchema);
  if (status === 'completed' || failedWithResult) return { output: values.readOrNull(output), exit };
  if (status !== 'failed' || !failure) return undefined;
  return new Failure(failure.code, failure.message, {
    process: failure.process,
    output: output && values.read(output),
  });
}

/**
 * Creates the stub that decides each node of a replay. A node with the same hash as in the past run gets its recorded
 * outcome, and is added to `reused`. Any other node runs if that is safe. If not, it is paused and added to `stopped`.
 */
function createReplayStub(live: boolean, reused: Set<NodeState>, stopped: BacktestCase['stopped']): Stub {
  return (place, _attempt, hash) => {
    const { block } = place;
    if (isUndoOrFinalizer(place) || block.traits.waitsFor === 'time') return { output: null };
    if (block.traits.isContainer) return undefined;
    const pastNode = nodeInPreviousRun(place);
    if (pastNode?.hash === hash && pastNode.block.type === block.type) {
      const recorded = recordedOutcomeOf(pastNode, place.run.tree);
      if (recorded) {
        reused.add(pastNode);
        return recorded;
      }
    }
    const reason = findReasonNotToRun(block, live);
    if (!reason) return undefined;
    stopped.push({
      node_id: qualifiedNodeId(place),
      reason: `${pastNode ? 'it changed' : 'the run never reached it'}, and ${reason}`,
    });
    return 'pause';
  };
}

/** Replays one past run against a draft, as a dry run, and reports what would have been different. */
export async function replayRun(
  environment: ExecutionEnvironment,
  original: { tree: TreeState; values: ValueSource },
  draft: BacktestedDraft,
  space: ReportSpace,
  signal: AbortSignal,
): Promise<BacktestCase> {
  const originalRoot = rootOf(original.tree);
  const { id, status, total_cost_usd } = toRunHeader(originalRoot);
  const inputs = originalRoot.inputs.content ?? (await original.values.read(originalRoot.inputs));
  const result: BacktestCase = {
    run_id: id,
    inputs: Object.fromEntries(Object.entries(inputs).map(([name, value]) => [name, space.fit(value)])),
    status_before: status,
    status_after: 'stopped',
    stopped: [],
    differences: [],
    unlisted_differences: 0,
    cost_before_usd: total_cost_usd,
    cost_after_usd: null,
    spent_usd: 0,
  };
  const resolvedInputs = draft.plan.inputs.resolve(inputs);
  if (resolvedInputs.errors.length > 0) {
    const reason = `its inputs do not fit the draft: ${describeFieldErrors(resolvedInputs.errors)}`;
    return { ...result, stopped: [{ node_id: null, reason }] };
  }

  const reused = new Set<NodeState>();
  // The replay keeps the past run's id and commit, so that a template which reads them renders the same text.
  const origin = {
    ...originalRoot.origin,
    inputs: resolvedInputs.values,
    resumed_from: id,
    resume_from_node: undefined,
  };
  const stub = createReplayStub(draft.live, reused, result.stopped);
  const options = { ...draft, id, origin, previous: original, stub, signal };
  return dryRun(environment, options, async (replayed, values) => {
    const replayedRoot = toRunHeader(rootOf(replayed));
    const ranToEnd = result.stopped.length === 0;
    // The draft's cost is what the replay spent, plus what the reused nodes cost in the past run.
    const isCostKnown =
      replayedRoot.unpriced_calls === 0 && [...reused].every(({ usage }) => usage.unpricedCalls === 0);
    const cost = [...reused].reduce((sum, { usage }) => sum + usage.usd, replayedRoot.total_cost_usd ?? 0);
    return {
      ...result,
      ...(await findDifferences({ original: original.tree, replayed, ranToEnd }, values, space)),
      status_after: ranToEnd ? replayedRoot.status : 'stopped',
      cost_after_usd: ranToEnd && isCostKnown ? roundUsd(cost) : null,
      spent_usd: replayedRoot.total_cost_usd,
    };
  });
}
