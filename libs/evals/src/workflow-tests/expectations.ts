import { Failure, catchFailure } from '#contracts';
import { type RunState, buildBlockVariable, toNodeHeader, toRunHeader } from '#engine';
import { type TestCase, allBlocks } from '#language';

type Expectation = TestCase['expectations'][number];

const MAX_SHOWN_VALUE_LENGTH = 200;
/** The fields of `blocks.<id>` that tell how a block ended. */
const OUTCOME_FIELDS = ['status', 'error', 'exit'];

/** Builds the variables that an expectation can read. For a block inside a loop, they are from its last iteration. */
function buildExpectationScope(run: RunState): object {
  const lastIterationNodes = new Map(
    [...run.nodes.values()]
      .filter(({ frame }) => frame.kind === 'iteration')
      .map((node) => [node.block.id, node]),
  );
  const blocks = Array.from(allBlocks(run.plan.graph), ({ id }) => {
    const isTopLevel = run.plan.graph.blocks.has(id);
    const node = isTopLevel ? run.frame.nodes.get(id) : lastIterationNodes.get(id);
    const { eval_score = null, eval_passed = null } = node ? toNodeHeader(node) : {};
    return [id, Object.assign(buildBlockVariable(node), { eval_score, eval_passed })];
  });
  const { values } = run.tree;
  const inputsAndOutputs = { inputs: values.read(run.inputs), outputs: values.readOrNull(run.outputs) };
  return {
    run: { ...toRunHeader(run), ...inputsAndOutputs },
    ...inputsAndOutputs,
    blocks: Object.fromEntries(blocks),
  };
}

/** Whether an expectation looks at how the run or one of its blocks ended, and not only at values. */
export function readsOutcome({ reads }: Expectation): boolean {
  return reads.some(
    ([variable, , field]) =>
      variable === 'run' || (variable === 'blocks' && OUTCOME_FIELDS.includes(field ?? '')),
  );
}

/** Returns undefined if the expectation holds. Otherwise it returns a message with the values that were read. */
export function describeUnmetExpectation(
  { condition, reads }: Expectation,
  run: RunState,
): string | undefined {
  const scope = buildExpectationScope(run);
  const holds = catchFailure(() => condition.evaluate(scope));
  if (holds instanceof Failure) return holds.message;
  if (holds) return undefined;
  const actualValues = reads.map((path) => {
    const value = path.reduce<unknown>((parent, key) => Object(parent)[key], scope);
    return `${path.join('.')} is ${JSON.stringify(value ?? null).slice(0, MAX_SHOWN_VALUE_LENGTH)}`;
  });
  return [
    `${condition.source} is false`,
    ...actualValues,
    ...(run.failure ? [`the run failed: ${run.failure.error}`] : []),
  ].join('; ');
}
