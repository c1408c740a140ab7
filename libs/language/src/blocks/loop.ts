import * as z from 'zod';
import { Failure, type Json, LIMITS, canonicalJson } from '#contracts';
import { typeName } from '../contract.js';
import type { FailureExit, Graph } from '../plan.js';
import { nameSchema } from '../source/fields.js';
import { TemplateCompiler } from '../templates/template-compiler.js';
import type { Condition, Scope, ValueTemplate } from '../templates/template.js';
import { withinJsonLimits } from './shared/action.js';
import { type BlockDefinition, defineBlock } from './shared/definition.js';
import { NOTHING_TO_MODERATE, conditionSchema, requireEither } from './shared/keys.js';

type LoopPasses =
  | { kind: 'each'; items: ValueTemplate; separator: string | undefined; parallel: number }
  | { kind: 'until'; condition: Condition };

interface LoopSpec {
  type: 'loop';
  graph: Graph;
  passes: LoopPasses;
  maxPasses: number;
  /** The output of one pass. Without it, that is the output of the pass's last block. */
  output: ValueTemplate | undefined;
  /** The blocks that `output` and `until` read. */
  passReads: ReadonlySet<string>;
}

export const blocksSchema = z
  .record(nameSchema, z.unknown())
  .refine((blocks) => Object.keys(blocks).length > 0, 'must hold at least one block');

/** The failure exit of a loop with `until`. */
function exhaustedAfter(maxPasses: number): FailureExit {
  return {
    exit: 'exhausted',
    code: 'loop_exhausted',
    describe: () => `until was still false after ${maxPasses} passes`,
  };
}

/** Renders `each` into the loop's items. A loop with `until` has none. */
function renderItems({ passes, maxPasses }: LoopSpec, scope: Scope): Json[] | undefined {
  if (passes.kind === 'until') return undefined;
  const each = withinJsonLimits(passes.items.render(scope), 'each');
  if (
    typeof each === 'string' &&
    passes.separator === undefined &&
    /^\s*\[\s*["\d{[\]-]/.test(each) &&
    each.trimEnd().endsWith(']')
  ) {
    throw new Failure(
      'template_error',
      'each gave text that looks like a JSON array; make it exactly one {{ }}, with "| parse_json" if need be, or give a separator',
    );
  }
  const separator = passes.separator ?? /\r?\n/;
  const items = typeof each === 'string' ? each.split(separator).filter((item) => item !== '') : each;
  if (!Array.isArray(items))
    throw new Failure('template_error', `each must give an array or text, but gave ${typeName(items)}`);
  if (items.length > maxPasses)
    throw new Failure(
      'limit_exceeded',
      `each gave ${items.length} items, but max_iterations is ${maxPasses}; raise it`,
    );
  return items;
}

/** Runs the blocks inside it once for each item, or until a condition is true. */
export const loop: BlockDefinition<LoopSpec> = defineBlock({
  mayBeTool: false,
  mayBeUndo: false,
  controlsFlow: false,
  traits: () => ({
    hasSideEffects: false,
    callsOut: false,
    waitsFor: false,
    isContainer: true,
    usesWorkspace: false,
  }),
  keys: z.strictObject({
    blocks: blocksSchema,
    output: z.unknown().optional(),
    each: z
      .union([z.string(), z.array(z.unknown())], 'must be a list, or a template that gives a list or text')
      .optional(),
    separator: z.string().min(1).optional(),
    parallel: z.int().min(1).max(LIMITS.nodesInTree).optional(),
    until: conditionSchema.optional(),
    max_iterations: z.int().min(1).max(LIMITS.nodesInTree).optional(),
  }),
  unsupportedKeys: {
    moderate: NOTHING_TO_MODERATE,
    retry:
      'does not apply to a loop; put it on the blocks inside, so that finished passes are not done again',
  },
  async compile(fields, { site, workflow, templates }) {
    const key = requireEither(site, 'each', 'until');
    const isUntil = key?.key === 'until';
    for (const name of isUntil ? ['separator', 'parallel'] : []) {
      if (site.get(name).value !== undefined)
        site.get(name).reportKey('conflicting_keys', `${name} goes with each, not with until`);
    }

    const parallel = fields.parallel ?? 1;
    const names = {
      item: !isUntil,
      previous: parallel === 1,
      blocks: site
        .get('blocks')
        .entries()
        .map((entry) => entry.key),
    };
    const inside = { ...templates.visible, loops: [names, ...templates.visible.loops] };
    const { graph, level } = await workflow.graph(site.get('blocks'), inside);
    if (!key) return undefined;

    if (!isUntil && /^(inputs|blocks|upstream|with|loop)\b[\w.-]*$/.test(key.written ?? ''))
      key.report('invalid_value', `each is a template, unlike until; write "{{ ${key.written} }}"`);
    const afterPass = new TemplateCompiler({ ...inside, levels: [level, ...inside.levels] });
    const passes: LoopPasses = isUntil
      ? { kind: 'until', condition: afterPass.condition(key) }
      : { kind: 'each', items: templates.value(key), separator: fields.separator, parallel };
    for (const id of afterPass.reads) graph.handledFailureExits.add(id);

    const maxPasses = fields.max_iterations ?? (isUntil ? 10 : 1000);
    return {
      type: 'loop',
      canonicalSource: canonicalJson(site.without(['blocks']).value),
      graph,
      passes,
      maxPasses,
      output: site.get('output').value === undefined ? undefined : afterPass.value(site.get('output')),
      passReads: afterPass.reads,
      ...(isUntil && { exits: ['done', 'exhausted'], failureExit: exhaustedAfter(maxPasses) }),
    };
  },
  prepare: (block, { scope }) => ({ kind: 'frames', items: renderItems(block, scope) }),
});
