import {
  type BacktestCase,
  Failure,
  type NodeOutcome,
  canonicalJson,
  describeFields,
  roundUsd,
} from '#contracts';
import {
  type NodeState,
  type Outcome,
  type Place,
  type StandIn,
  type TreeState,
  isSettled,
  previousNode,
  rootOf,
  runRecord,
} from '#engine';
import type { ExecutionEnvironment } from '#executors';
import type { CommitFiles } from '#git';
import type { Block, Plan } from '#language';
import { dryRun } from '#orchestrator';

function nameOf({ run, id }: Place): string {
  return run.parent ? `${nameOf(run.parent)}/${id}` : id;
}

/** Why a backtest may not run a node that has changed, if it may not. */
function obstacle(
  { traits: { hasSideEffects, callsOut, waitsFor } }: Block,
  live: boolean,
): string | undefined {
  if (waitsFor) return 'it would wait for someone';
  if (hasSideEffects || (callsOut && callsOut !== 'model')) return 'it has side effects';
  return callsOut && !live ? 'it would call a model, and this backtest is not live' : undefined;
}

function recordedOutcome({ block, status, output, exit, failure }: NodeState): Outcome | undefined {
  // A refusal is a result too, which the draft may handle. So is an output that the draft's schema may take.
  const isUnfit =
    failure?.code === 'output_contract_violation' && output && block.traits.callsOut !== 'model';
  if (status === 'completed' || (status === 'failed' && (exit !== undefined || isUnfit)))
    return { output: output?.value ?? null, exit };
  return status === 'failed' && failure
    ? new Failure(failure.code, failure.message, { process: failure.process, output: output?.value })
    : undefined;
}

function outcomes(tree: TreeState): Map<string, NodeOutcome> {
  const nodes = [...tree.runs.values()].flatMap((run) => [...run.nodes.values()]);
  // A holder's output only repeats those of the nodes inside it, unless a loop has a template for it.
  const shown = nodes.filter(
    (node) =>
      isSettled(node) &&
      !node.id.includes('~') &&
      !(
        node.block.traits.isContainer &&
        node.status === 'completed' &&
        !node.assertions &&
        !node.exit &&
        !('output' in node.block && node.block.output)
      ),
  );
  return new Map(
    shown.map((node) => [
      nameOf(node),
      {
        status: node.status,
        output: node.output?.value ?? null,
        exit: node.exit ?? null,
        assertions: node.assertions ?? [],
      },
    ]),
  );
}

function compare(old: TreeState, replayed: TreeState, isWhole: boolean): BacktestCase['differences'] {
  const [before, after] = [outcomes(old), outcomes(replayed)];
  for (const [tree, known] of isWhole
    ? ([
        [old, before],
        [replayed, after],
      ] as const)
    : []) {
    const { status, outputs, error } = runRecord(rootOf(tree));
    known.set('~outputs', { status, output: outputs ?? error, exit: null, assertions: [] });
  }
  const names = new Set([...after.keys(), ...(isWhole ? before.keys() : [])]);
  const pairs = [...names].map((node_id) => ({
    node_id,
    before: before.get(node_id) ?? null,
    after: after.get(node_id) ?? null,
  }));
  return pairs.filter((pair) => canonicalJson(pair.before) !== canonicalJson(pair.after));
}

/** Replays one past run against a draft: a node that is given what it was given then takes the result of then. */
export async function replay(
  execution: ExecutionEnvironment,
  old: TreeState,
  draft: { plan: Plan; files: CommitFiles; live: boolean },
  signal: AbortSignal,
): Promise<BacktestCase> {
  const past = rootOf(old);
  const { id, inputs, status, total_cost_usd } = runRecord(past);
  const result: BacktestCase = {
    run_id: id,
    inputs,
    status_before: status,
    status_after: 'stopped',
    stopped: [],
    differences: [],
    cost_before_usd: total_cost_usd,
    cost_after_usd: null,
    spent_usd: 0,
  };
  const { values, faults } = draft.plan.inputs.resolve(inputs);
  if (faults.length > 0)
    return {
      ...result,
      stopped: [{ node_id: null, reason: `its inputs do not fit the draft: ${describeFields(faults)}` }],
    };

  const taken = new Set<NodeState>();
  const standIn: StandIn = (place, _attempt, hash) => {
    const { block } = place;
    if (place.id.includes('~') || block.traits.waitsFor === 'time') return { output: null };
    if (block.traits.isContainer) return undefined;
    const then = previousNode(place);
    const recorded =
      then?.hash === hash && then.block.type === block.type ? recordedOutcome(then) : undefined;
    if (then && recorded) taken.add(then);
    const reason = recorded ? undefined : obstacle(block, draft.live);
    if (!reason) return recorded;
    result.stopped.push({
      node_id: nameOf(place),
      reason: `${then ? 'it changed' : 'the run never reached it'}, and ${reason}`,
    });
    return 'hold';
  };
  // Under the old run's id and commit, so that a template which reads those gives what it gave.
  const origin = { ...past.origin, inputs: values, resumed_from: id, resume_from_node: undefined };
  const tree = await dryRun(execution, { ...draft, id, origin, previous: old, standIn, signal });

  const after = runRecord(rootOf(tree));
  const isWhole = result.stopped.length === 0;
  const isPriced = after.unpriced_calls === 0 && [...taken].every(({ usage }) => usage.unpriced === 0);
  const cost = [...taken].reduce((sum, { usage }) => sum + usage.usd, after.total_cost_usd ?? 0);
  return {
    ...result,
    status_after: isWhole ? after.status : 'stopped',
    differences: compare(old, tree, isWhole),
    cost_after_usd: isWhole && isPriced ? roundUsd(cost) : null,
    spent_usd: after.total_cost_usd,
  };
}
