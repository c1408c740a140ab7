import * as z from 'zod';
import {
  FAILURE_CODES,
  type FailureCode,
  type Json,
  type JsonObject,
  LIMITS,
  isJsonObject,
  jsonObjectSchema,
  jsonSchema,
} from '#contracts';
import { conditionSchema } from '../blocks/shared/keys.js';
import type { Block } from '../blocks/table.js';
import type { DiagnosticReport, Position } from '../diagnostics/collector.js';
import { didYouMean, didYouMeanOrList } from '../diagnostics/suggest.js';
import type { FileReader } from '../files/file-reader.js';
import { testPaths } from '../files/paths.js';
import { SourceLoader } from '../files/source-loader.js';
import type { Graph, Plan } from '../plan.js';
import { BLOCK_FIELDS, customVisibleNames, findNameError } from '../templates/references.js';
import { TemplateCompiler } from '../templates/template-compiler.js';
import type { Condition } from '../templates/template.js';
import { readFields } from '../yaml/read-fields.js';
import { readYaml } from '../yaml/read-yaml.js';
import type { YamlValue } from '../yaml/yaml-value.js';

/** The result or the error that replaces a block's work in a test. */
export type Mock =
  { output: Json | undefined; exit: string | undefined } | { error: { code: FailureCode; message: string } };

/** One case of a workflow's test file. */
export interface TestCase {
  name: string;
  position: Position;
  inputs: JsonObject;
  /** Keyed as in the file: by a block's id, optionally after the ids of the blocks around it, as in `stories.write`. */
  mocks: Map<string, Mock[]>;
  /** `reads` has the path of each name in the condition, so that a failed test can show their values. */
  expectations: { condition: Condition; position: Position; reads: string[][] }[];
}

export interface TestSuite extends DiagnosticReport {
  /** Empty if the test file has errors. */
  cases: TestCase[];
}

const errorSchema = z.union(
  [z.string(), z.strictObject({ code: z.enum(FAILURE_CODES), message: z.string().optional() })],
  'must be an error code, a message, or { code, message }',
);
export const mockKeys = z.strictObject({
  output: jsonSchema.optional(),
  exit: z.string().optional(),
  error: errorSchema.optional(),
});
export const caseKeys = z.strictObject({
  inputs: jsonObjectSchema.optional(),
  mock: z.record(z.string(), z.unknown()).optional(),
  expect: z.union(
    [conditionSchema, z.array(conditionSchema).min(1)],
    'must be an expression, or a list of them',
  ),
});
const suiteKeys = z.strictObject({
  cases: z
    .record(z.string(), z.unknown())
    .refine(
      (cases) => Object.keys(cases).length > 0 && Object.keys(cases).length <= LIMITS.testCases,
      `must hold from 1 to ${LIMITS.testCases} cases`,
    ),
});
const RUN_FIELDS = ['status', 'error', 'fail_reason', 'failed_node_id'];

/** Returns the graphs directly inside a block, including that of a child workflow and that of an undo. */
function graphsIn(block: Block): Graph[] {
  return [
    ...('graph' in block ? [block.graph] : []),
    ...(block.type === 'workflow' ? [block.plan.graph] : []),
    ...(block.undo ? [block.undo] : []),
  ];
}

/** Returns `root` and the graphs nested in it, looking only inside the blocks for which `shouldEnter` is true. */
function allGraphs(root: Graph, shouldEnter: (block: Block) => boolean): Graph[] {
  const graphs = new Set([root]);
  for (const graph of graphs) {
    for (const block of graph.blocks.values()) {
      if (shouldEnter(block)) for (const inner of graphsIn(block)) graphs.add(inner);
    }
  }
  return [...graphs];
}

/** Returns the blocks that a path of ids leads to, starting in any of the graphs. */
function findBlocksByPath(graphs: Graph[], [id = '', ...rest]: string[]): Block[] {
  const blocks = graphs.flatMap((graph) => graph.blocks.get(id) ?? []);
  return rest.length === 0 ? blocks : findBlocksByPath(blocks.flatMap(graphsIn), rest);
}

function compileMock(yaml: YamlValue, block: Block | undefined): Mock {
  const { output, exit, error } = readFields(yaml, mockKeys);
  if (error !== undefined) {
    if (output !== undefined || exit !== undefined)
      yaml.get('error').reportAtKey('conflicting_keys', 'give error, or output and exit, not both');
    const { code, message = 'mocked' } =
      typeof error === 'string'
        ? { code: FAILURE_CODES.find((known) => known === error), message: error }
        : error;
    return { error: { code: code ?? 'provider_error', message } };
  }
  if (exit !== undefined && block && !block.exits.includes(exit))
    yaml
      .get('exit')
      .report(
        'unknown_exit',
        `block "${block.id}" has no exit "${exit}"${didYouMeanOrList(exit, block.exits)}`,
      );
  return { output, exit };
}

/** Returns the reference check for the conditions under `expect`, which have other names than a block's templates. */
function createExpectationCheck(plan: Plan): (path: string[]) => string | undefined {
  const ids = allGraphs(plan.graph, (block) => block.type === 'loop').flatMap((graph) => [
    ...graph.blocks.keys(),
  ]);
  return ([root, name, field]) => {
    if (root === 'blocks')
      return (
        findNameError(name, ids, 'block') ??
        findNameError(field, [...BLOCK_FIELDS, 'eval_passed', 'eval_score'], 'field of a block:')
      );
    if (root === 'outputs') return findNameError(name, plan.outputs.names, 'output');
    if (root === 'inputs') return findNameError(name, plan.inputs.names, 'input');
    return root === 'run'
      ? findNameError(name, RUN_FIELDS, 'field of the run:')
      : findNameError(root, ['blocks', 'outputs', 'inputs', 'run'], 'name');
  };
}

function compileCase(yaml: YamlValue, plan: Plan): TestCase {
  const { inputs = {} } = readFields(yaml, caseKeys);
  const { values, errors } = plan.inputs.resolve(inputs);
  for (const error of errors) {
    const [inputName = ''] = error.field.split('.');
    yaml.get('inputs').get(inputName).reportAtKey('invalid_value', error.message);
  }

  const graphs = allGraphs(plan.graph, () => true);
  const mocks = yaml
    .get('mock')
    .entries()
    .map((entry): [string, Mock[]] => {
      const [block] = findBlocksByPath(graphs, entry.key.split('.'));
      if (!block) {
        const ids = graphs.flatMap((graph) => [...graph.blocks.keys()]);
        entry.reportAtKey('unknown_block', `unknown block "${entry.key}"${didYouMean(entry.key, ids)}`);
      }
      if (entry.items().length === 0) entry.report('invalid_value', 'a list of mocks must not be empty');
      return [entry.key, entry.items().map((item) => compileMock(item, block))];
    });

  const checkReference = createExpectationCheck(plan);
  const expectations = yaml
    .get('expect')
    .items()
    .map((item) => {
      const reads: string[][] = [];
      const visible = customVisibleNames((path) => {
        reads.push(path);
        return checkReference(path);
      });
      const templates = new TemplateCompiler(visible);
      return { condition: templates.condition(item, 'expect'), position: item.position(), reads };
    });
  return {
    name: yaml.key,
    position: yaml.keyPosition(),
    inputs: values,
    mocks: new Map(mocks),
    expectations,
  };
}

/** Compiles a workflow's test file. Returns undefined if the workflow has none. */
export async function compileTestSuite(plan: Plan, reader: FileReader): Promise<TestSuite | undefined> {
  const loader = new SourceLoader(reader);
  const { collector } = loader;
  const [path, duplicatePath] = await loader.filterExisting(testPaths(plan.id));
  if (path === undefined) return undefined;
  const reportOnFile = (code: string, message: string): void =>
    collector.add({ file: path, line: 1, column: 1, code, message });
  if (duplicatePath)
    reportOnFile('duplicate_workflow', `${duplicatePath} tests the same workflow; keep one of the two`);
  const file = await loader.loadText(path, reportOnFile);
  const root = file && readYaml(file);
  if (root && !isJsonObject(root.value))
    root.report('invalid_value', 'a test file is a map with "cases" in it');
  const hasValidCases = root && isJsonObject(root.value) && readFields(root, suiteKeys).cases;
  const cases = hasValidCases
    ? root
        .get('cases')
        .entries()
        .map((yaml) => compileCase(yaml, plan))
    : [];
  const report = collector.toReport();
  return { ...report, cases: report.diagnostics.length > 0 ? [] : cases };
}
