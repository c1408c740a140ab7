import { randomUUID } from 'node:crypto';
import { type Diagnostic, Failure, LIMITS, orFailure } from '#contracts';
import { type RunState, type StandIn, blockView, nodeRecord, rootOf, runRecord } from '#engine';
import type { ExecutionEnvironment } from '#executors';
import {
  type FileReader,
  type Findings,
  type Plan,
  type TestCase,
  allBlocks,
  compileSuite,
  formatDuration,
} from '#language';
import { dryRun } from '#orchestrator';
import { mockedOutcome, pathOf, whyMockIsNeeded } from './mocks.js';

export type TestedFiles = FileReader & { sha?: string; copyTo(directory: string): Promise<string> };

/** Its diagnostics are the test file's own faults, and the failures of its cases. */
export interface SuiteResult extends Findings {
  cases: { name: string; passed: boolean }[];
}

/** A block inside a loop reads as its last pass. */
function scopeOf(run: RunState): object {
  const last = new Map(
    [...run.nodes.values()].filter(({ frame }) => frame.kind === 'pass').map((node) => [node.block.id, node]),
  );
  const blocks = Array.from(allBlocks(run.plan.graph), ({ id }) => {
    const node = run.plan.graph.blocks.has(id) ? run.frame.nodes.get(id) : last.get(id);
    const { eval_score = null, eval_passed = null } = node ? nodeRecord(node) : {};
    return [id, { ...blockView(node), eval_score, eval_passed }];
  });
  const record = runRecord(run);
  return { run: record, inputs: record.inputs, outputs: record.outputs, blocks: Object.fromEntries(blocks) };
}

function unmet(
  { condition, reads }: TestCase['expectations'][number],
  scope: object,
  run: RunState,
): string | undefined {
  const holds = orFailure(() => condition.holds(scope));
  if (holds instanceof Failure) return holds.message;
  if (holds) return undefined;
  const values = reads.map(
    (path) =>
      `${path.join('.')} is ${JSON.stringify(path.reduce<unknown>((value, key) => Object(value)[key], scope) ?? null).slice(0, 200)}`,
  );
  return [
    `${condition.source} is false`,
    ...values,
    ...(run.failure ? [`the run failed: ${run.failure.error}`] : []),
  ].join('; ');
}

async function runCase(
  execution: ExecutionEnvironment,
  plan: Plan,
  files: TestedFiles,
  testCase: TestCase,
): Promise<Diagnostic[]> {
  const { name, inputs, position } = testCase;
  const faults = new Set<string>();
  const standIn: StandIn = (place, attempt) => {
    const mocked = mockedOutcome(testCase, place, attempt);
    const reason = whyMockIsNeeded(place.block);
    if (mocked || !reason)
      return mocked ?? (place.block.traits.waitsFor === 'time' ? { output: null } : undefined);
    faults.add(`block "${pathOf(place)}" ${reason}; add it to mock`);
    return 'hold';
  };
  const origin = {
    workflow_name: plan.name,
    branch: 'test',
    source: 'simulation',
    commit_sha: files.sha ?? '0'.repeat(40),
    inputs,
    parent_run_id: null,
    resumed_from: null,
    correlation_id: null,
    isolation: execution.sandbox.isolation,
  } as const;
  const signal = AbortSignal.timeout(LIMITS.testCaseMs);
  const run = rootOf(await dryRun(execution, { id: randomUUID(), plan, origin, standIn, files, signal }));
  if (signal.aborted) faults.add(`it did not end within ${formatDuration(LIMITS.testCaseMs)}`);

  const failure = (at: typeof position, message: string | undefined): Diagnostic[] =>
    message ? [{ ...at, code: 'test_failed', message: `case "${name}": ${message}` }] : [];
  if (faults.size > 0) return [...faults].flatMap((fault) => failure(position, fault));
  // Else a case that only says what must not be in the outputs would pass for a run that has none.
  const expectsFailure = testCase.expectations.some(({ reads }) =>
    reads.some(
      ([root, , field]) =>
        root === 'run' || (root === 'blocks' && ['status', 'error', 'exit'].includes(field ?? '')),
    ),
  );
  if (run.failure && !expectsFailure)
    return failure(
      position,
      `the run failed: ${run.failure.error}; if it should, expect run.status == 'failed'`,
    );
  const scope = scopeOf(run);
  return testCase.expectations.flatMap((expectation) =>
    failure(expectation.position, unmet(expectation, scope, run)),
  );
}

/** Runs a workflow's test file, on the real engine with no model, network or waiting. Gives nothing if it has none. */
export async function testWorkflow(
  execution: ExecutionEnvironment,
  plan: Plan,
  files: TestedFiles,
): Promise<SuiteResult | undefined> {
  const suite = await compileSuite(plan, files);
  if (!suite) return undefined;
  const result: SuiteResult = { ...suite, cases: [], diagnostics: [...suite.diagnostics] };
  for (const testCase of suite.cases) {
    const failures = await runCase(execution, plan, files, testCase);
    result.cases.push({ name: testCase.name, passed: failures.length === 0 });
    result.diagnostics.push(...failures);
  }
  return result;
}
