import { canonicalJson, isJsonObject } from '#contracts';
import { defaultBase } from '../blocks/shared/defaults.js';
import type { WorkflowContext } from '../blocks/shared/definition.js';
import { type AnyBlockDefinition, BLOCK_DEFINITIONS, type Block, typesWith } from '../blocks/table.js';
import { didYouMeanOrList } from '../diagnostics/suggest.js';
import { indexGraph } from '../graph/index-graph.js';
import type { BlockBase, Edge, Graph } from '../plan.js';
import type { VisibleNames } from '../templates/references.js';
import { TemplateCompiler } from '../templates/template-compiler.js';
import { compileContract } from '../values/contract.js';
import { buildRetryPolicy } from '../values/policy.js';
import { warnAboutUnreadNeeds, warnAboutUnreadWith } from '../warnings/unread-need.js';
import type { YamlValue } from '../yaml/yaml-value.js';

const UNDO_TYPES = typesWith('mayBeUndo');
const KEYS_NOT_IN_UNDO = ['needs', 'join', 'on_upstream_failure', 'merge', 'on_error', 'undo'];

/** Returns the definition of a block's type. If there is none, it reports why and returns undefined. */
function findDefinition(block: YamlValue): AnyBlockDefinition | undefined {
  const type = block.get('type');
  const known = [...BLOCK_DEFINITIONS.keys()];
  const name = type.scalarText ?? '';
  if (!isJsonObject(block.value))
    block.report('invalid_value', `block "${block.key}" must be a map with a type`);
  else if (type.value === undefined)
    type.report('missing_key', `block "${block.key}" needs a type${didYouMeanOrList('', known)}`);
  else if (!BLOCK_DEFINITIONS.has(name))
    type.report('unknown_type', `unknown block type "${name}"${didYouMeanOrList(name, known)}`);
  return BLOCK_DEFINITIONS.get(name);
}

async function compileUndo(
  yaml: YamlValue,
  visible: VisibleNames,
  workflow: WorkflowContext,
): Promise<Graph | undefined> {
  if (!UNDO_TYPES.includes(yaml.get('type').scalarText ?? '')) {
    yaml.get('type').report('invalid_value', `an undo's type must be one of: ${UNDO_TYPES.join(', ')}`);
    return undefined;
  }
  for (const entry of yaml.pick(KEYS_NOT_IN_UNDO).entries())
    entry.reportAtKey('unsupported_key', `"${entry.key}" does not apply to an undo`);
  const block = await compileBlock(yaml.omit(KEYS_NOT_IN_UNDO), [], { ...visible, output: true }, workflow);
  return block && indexGraph([block]);
}

/**
 * Compiles a block's common keys, and lets its type's definition compile the rest. Errors are reported and not thrown.
 * A block with errors is still returned if enough of it is valid, so that the blocks after it can be checked.
 */
export async function compileBlock(
  yaml: YamlValue,
  needs: Edge[],
  outer: VisibleNames,
  workflow: WorkflowContext,
): Promise<Block | undefined> {
  const definition = findDefinition(yaml);
  if (!definition) return undefined;
  const { defaults = {} } = definition;
  const { common, compile } = definition.read(yaml);

  // The templates in `with` cannot read the block's own `with`. All its other templates can.
  const beforeWith = new TemplateCompiler({
    ...outer,
    upstream: outer.upstream || yaml.get('needs').items().length > 0,
  });
  const ownWith = beforeWith.map(yaml.get('with'));
  const templates = beforeWith.withVisible({ with: [...new Set([...ownWith.names, ...outer.with])] });
  const commonDefaults = defaultBase(yaml.key);

  const base: BlockBase = {
    id: yaml.key,
    description: common.description,
    canonicalSource: canonicalJson(yaml.value),
    needs,
    neededBlocks: [...new Set(needs.map((edge) => edge.from))],
    referencedBlocks: templates.referencedBlocks,
    join: common.join ?? commonDefaults.join,
    onUpstreamFailure: common.on_upstream_failure ?? commonDefaults.onUpstreamFailure,
    merge: common.merge ?? commonDefaults.merge,
    when: common.when === undefined ? undefined : templates.condition(yaml.get('when')),
    with: ownWith,
    inputSchema: compileContract(yaml.get('input_schema'), common.input_schema),
    outputSchema: compileContract(yaml.get('output_schema'), common.output_schema),
    assertions: yaml
      .get('assert')
      .items()
      .map((item) => templates.withVisible({ output: true }).condition(item, 'assert')),
    moderate: common.moderate,
    timeoutMs: common.timeout ?? defaults.timeoutMs,
    retry: buildRetryPolicy(common.retry, defaults.attempts),
    onError: common.on_error ?? commonDefaults.onError,
    onRestart: common.on_restart ?? commonDefaults.onRestart,
    budget: common.budget,
    undo: common.undo && (await compileUndo(yaml.get('undo'), templates.visible, workflow)),
    exits: defaults.exits ?? [],
    failureExit: defaults.failureExit,
    outputFields: undefined,
  };
  const block = await compile({ yaml, workflow, templates, base });
  if (!block) return undefined;
  const [blockScope] = outer.blockScopes;
  if (blockScope) warnAboutUnreadNeeds(block, yaml, templates.referencedRoots, blockScope);
  warnAboutUnreadWith(block, yaml, templates.referencedRoots);
  return block;
}
