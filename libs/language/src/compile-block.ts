import { canonicalJson, isJsonObject } from '#contracts';
import { defaultBase } from './blocks/shared/defaults.js';
import type { WorkflowContext } from './blocks/shared/definition.js';
import { type AnyBlockDefinition, BLOCK_DEFINITIONS, type Block, typesWith } from './blocks/table.js';
import { compileContract } from './contract.js';
import { indexGraph } from './graph-index.js';
import type { BlockBase, Edge, Graph } from './plan.js';
import { retryPolicy } from './policy.js';
import type { Visible } from './references.js';
import type { Site } from './source/site.js';
import { orOneOf } from './suggest.js';
import { TemplateCompiler } from './templates/template-compiler.js';
import { warnOfUnreadNeeds, warnOfUnreadWith } from './warnings/unread-need.js';

const UNDO_TYPES = typesWith('mayBeUndo');
const NOT_IN_UNDO = ['needs', 'join', 'on_upstream_failure', 'merge', 'on_error', 'undo'];

function findDefinition(block: Site): AnyBlockDefinition | undefined {
  const site = block.get('type');
  const known = [...BLOCK_DEFINITIONS.keys()];
  const name = site.written ?? '';
  if (!isJsonObject(block.value))
    block.report('invalid_value', `block "${block.key}" must be a map with a type`);
  else if (site.value === undefined)
    site.report('missing_key', `block "${block.key}" needs a type${orOneOf('', known)}`);
  else if (!BLOCK_DEFINITIONS.has(name))
    site.report('unknown_type', `unknown block type "${name}"${orOneOf(name, known)}`);
  return BLOCK_DEFINITIONS.get(name);
}

async function compileUndo(
  site: Site,
  visible: Visible,
  workflow: WorkflowContext,
): Promise<Graph | undefined> {
  if (!UNDO_TYPES.includes(site.get('type').written ?? '')) {
    site.get('type').report('invalid_value', `an undo's type must be one of: ${UNDO_TYPES.join(', ')}`);
    return undefined;
  }
  for (const key of site.only(NOT_IN_UNDO).entries())
    key.reportKey('unsupported_key', `"${key.key}" does not apply to an undo`);
  const block = await compileBlock(site.without(NOT_IN_UNDO), [], { ...visible, output: true }, workflow);
  return block && indexGraph([block]);
}

/** Gives nothing if too little of the block can be read. Its faults are reported either way. */
export async function compileBlock(
  site: Site,
  needs: Edge[],
  outer: Visible,
  workflow: WorkflowContext,
): Promise<Block | undefined> {
  const definition = findDefinition(site);
  if (!definition) return undefined;
  const { defaults = {} } = definition;
  const { common, compile } = definition.read(site);

  const beforeWith = new TemplateCompiler({
    ...outer,
    upstream: outer.upstream || site.get('needs').items().length > 0,
  });
  const own = beforeWith.map(site.get('with'));
  const templates = beforeWith.seeing({ with: [...new Set([...own.names, ...outer.with])] });
  const bare = defaultBase(site.key);

  const base: BlockBase = {
    id: site.key,
    description: common.description,
    canonicalSource: canonicalJson(site.value),
    needs,
    neededBlocks: [...new Set(needs.map((edge) => edge.from))],
    reads: templates.reads,
    join: common.join ?? bare.join,
    onUpstreamFailure: common.on_upstream_failure ?? bare.onUpstreamFailure,
    merge: common.merge ?? bare.merge,
    when: common.when === undefined ? undefined : templates.condition(site.get('when')),
    with: own,
    inputSchema: compileContract(site.get('input_schema'), common.input_schema),
    outputSchema: compileContract(site.get('output_schema'), common.output_schema),
    assertions: site
      .get('assert')
      .items()
      .map((item) => templates.seeing({ output: true }).condition(item, 'assert')),
    moderate: common.moderate,
    timeoutMs: common.timeout ?? defaults.timeoutMs,
    retry: retryPolicy(common.retry, defaults.attempts ?? 1),
    onError: common.on_error ?? bare.onError,
    onRestart: common.on_restart ?? bare.onRestart,
    budget: common.budget,
    undo: common.undo && (await compileUndo(site.get('undo'), templates.visible, workflow)),
    exits: defaults.exits ?? [],
    failureExit: defaults.failureExit,
    outputFields: undefined,
  };
  const block = await compile({ site, workflow, templates, base });
  if (!block) return undefined;
  const [level] = outer.levels;
  if (level) warnOfUnreadNeeds(block, site, templates.namesRead, level);
  warnOfUnreadWith(block, site, templates.namesRead);
  return block;
}
