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
import { conditionSchema } from './blocks/shared/keys.js';
import type { Block } from './blocks/table.js';
import { type FileReader, testPaths } from './files.js';
import type { Graph, Plan } from './plan.js';
import { BLOCK_FIELDS, among, seeingOnly } from './references.js';
import { readFields } from './source/fields.js';
import type { Findings, Position } from './source/problems.js';
import type { Site } from './source/site.js';
import { Sources } from './source/sources.js';
import { readYaml } from './source/yaml.js';
import { didYouMean, orOneOf } from './suggest.js';
import { TemplateCompiler } from './templates/template-compiler.js';
import type { Condition } from './templates/template.js';

export type Mock =
  { output: Json | undefined; exit: string | undefined } | { error: { code: FailureCode; message: string } };

export interface TestCase {
  name: string;
  position: Position;
  inputs: JsonObject;
  /** By a block's id, with as many of the ids above it in front as were written. */
  mocks: Map<string, Mock[]>;
  expectations: { condition: Condition; position: Position; reads: string[][] }[];
}

export interface Suite extends Findings {
  /** None if there are diagnostics. */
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

/** The graphs directly inside a block, also a child's and an undo's. */
function graphsIn(block: Block): Graph[] {
  return [
    ...('graph' in block ? [block.graph] : []),
    ...(block.type === 'workflow' ? [block.plan.graph] : []),
    ...(block.undo ? [block.undo] : []),
  ];
}

function allGraphs(root: Graph, enters: (block: Block) => boolean): Graph[] {
  const graphs = new Set([root]);
  for (const graph of graphs)
    for (const block of graph.blocks.values())
      for (const inner of enters(block) ? graphsIn(block) : []) graphs.add(inner);
  return [...graphs];
}

function blocksAt(graphs: Graph[], [id = '', ...rest]: string[]): Block[] {
  const blocks = graphs.flatMap((graph) => graph.blocks.get(id) ?? []);
  return rest.length === 0 ? blocks : blocksAt(blocks.flatMap(graphsIn), rest);
}

function compileMock(site: Site, block: Block | undefined): Mock {
  const { output, exit, error } = readFields(site, mockKeys);
  if (error !== undefined) {
    if (output !== undefined || exit !== undefined)
      site.get('error').reportKey('conflicting_keys', 'give error, or output and exit, not both');
    const { code, message = 'mocked' } =
      typeof error === 'string'
        ? { code: FAILURE_CODES.find((known) => known === error), message: error }
        : error;
    return { error: { code: code ?? 'provider_error', message } };
  }
  if (exit !== undefined && block && !block.exits.includes(exit))
    site
      .get('exit')
      .report('unknown_exit', `block "${block.id}" has no exit "${exit}"${orOneOf(exit, block.exits)}`);
  return { output, exit };
}

function expectationFault(plan: Plan): (path: string[]) => string | undefined {
  const ids = allGraphs(plan.graph, (block) => block.type === 'loop').flatMap((graph) => [
    ...graph.blocks.keys(),
  ]);
  return ([root, name, field]) => {
    if (root === 'blocks')
      return (
        among(name, ids, 'block') ??
        among(field, [...BLOCK_FIELDS, 'eval_passed', 'eval_score'], 'field of a block:')
      );
    if (root === 'outputs') return among(name, plan.outputs.names, 'output');
    if (root === 'inputs') return among(name, plan.inputs.names, 'input');
    return root === 'run'
      ? among(name, RUN_FIELDS, 'field of the run:')
      : among(root, ['blocks', 'outputs', 'inputs', 'run'], 'name');
  };
}

function compileCase(site: Site, plan: Plan): TestCase {
  const { inputs = {} } = readFields(site, caseKeys);
  const { values, faults } = plan.inputs.resolve(inputs);
  for (const fault of faults)
    site
      .get('inputs')
      .get(fault.field.split('.')[0] ?? '')
      .reportKey('invalid_value', fault.message);

  const graphs = allGraphs(plan.graph, () => true);
  const mocks = site
    .get('mock')
    .entries()
    .map((entry): [string, Mock[]] => {
      const [block] = blocksAt(graphs, entry.key.split('.'));
      if (!block)
        entry.reportKey(
          'unknown_block',
          `unknown block "${entry.key}"${didYouMean(
            entry.key,
            graphs.flatMap((graph) => [...graph.blocks.keys()]),
          )}`,
        );
      if (entry.items().length === 0) entry.report('invalid_value', 'a list of mocks must not be empty');
      return [entry.key, entry.items().map((item) => compileMock(item, block))];
    });

  const fault = expectationFault(plan);
  const expectations = site
    .get('expect')
    .items()
    .map((item) => {
      const reads: string[][] = [];
      const templates = new TemplateCompiler(seeingOnly((path) => (reads.push(path), fault(path))));
      return { condition: templates.condition(item, 'expect'), position: item.position(), reads };
    });
  return {
    name: site.key,
    position: site.keyPosition(),
    inputs: values,
    mocks: new Map(mocks),
    expectations,
  };
}

/** Compiles a workflow's test file. Gives nothing if it has none. */
export async function compileSuite(plan: Plan, reader: FileReader): Promise<Suite | undefined> {
  const sources = new Sources(reader);
  const { problems } = sources;
  const [path, twin] = await sources.present(testPaths(plan.id));
  if (path === undefined) return undefined;
  const reportFile = (code: string, message: string): void =>
    problems.add({ file: path, line: 1, column: 1, code, message });
  if (twin) reportFile('duplicate_workflow', `${twin} tests the same workflow; keep one of the two`);
  const file = await sources.open(path, reportFile);
  const root = file && readYaml(file);
  if (root && !isJsonObject(root.value))
    root.report('invalid_value', 'a test file is a map with "cases" in it');
  const isReadable = root && isJsonObject(root.value) && readFields(root, suiteKeys).cases;
  const cases = isReadable
    ? root
        .get('cases')
        .entries()
        .map((site) => compileCase(site, plan))
    : [];
  const findings = problems.findings();
  return { ...findings, cases: findings.diagnostics.length > 0 ? [] : cases };
}
