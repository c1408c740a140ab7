import * as z from 'zod';
import { LIMITS, isJsonObject } from '#contracts';
import { blocksSchema } from './blocks/loop.js';
import type { WorkflowContext } from './blocks/shared/definition.js';
import { compileGraph } from './compile-graph.js';
import { compileTools } from './compile-tools.js';
import { compileTrigger } from './compile-trigger.js';
import { compileClosing, compileSeed, globsSchema } from './compile-workspace.js';
import { timeLimitSchema } from './duration.js';
import { Inputs } from './inputs.js';
import type { Plan } from './plan.js';
import { budgetSchema, modelSchema, onRestartSchema } from './policy.js';
import type { Visible } from './references.js';
import { nameSchema, readFields } from './source/fields.js';
import type { Site } from './source/site.js';
import type { Sources } from './source/sources.js';
import { TemplateCompiler } from './templates/template-compiler.js';

export const workflowKeys = z.strictObject({
  name: z.string().min(1).optional(),
  description: z.string().optional(),
  enabled: z.boolean().optional(),
  inputs: z.record(nameSchema, z.unknown()).optional(),
  outputs: z.record(nameSchema, z.unknown()).optional(),
  blocks: blocksSchema,
  model: modelSchema.optional(),
  timeout: timeLimitSchema.optional(),
  budget: budgetSchema.optional(),
  concurrency: z.int().min(1).optional(),
  on_restart: onRestartSchema.optional(),
  files: globsSchema.optional(),
  checkout: z.boolean().optional(),
  artifacts: globsSchema.optional(),
  tools: z.record(nameSchema, z.unknown()).optional(),
  triggers: z.record(nameSchema, z.unknown()).optional(),
});

function countBlocks(holder: Site): number {
  const inside = [...holder.get('blocks').entries(), ...holder.get('branches').entries()];
  return inside.reduce((count, block) => count + 1 + countBlocks(block), 0);
}

export async function compileWorkflow(
  id: string,
  site: Site,
  sources: Sources,
  child: WorkflowContext['child'],
): Promise<Plan | undefined> {
  if (!isJsonObject(site.value)) {
    site.report(
      'invalid_value',
      `${site.value === null ? 'the file is empty; ' : ''}a workflow is a map with "blocks" in it`,
    );
    return undefined;
  }
  if (countBlocks(site) > LIMITS.blocks) {
    site
      .get('blocks')
      .reportKey(
        'limit_exceeded',
        `a workflow may have at most ${LIMITS.blocks} blocks; use a loop, or child workflows`,
      );
    return undefined;
  }
  const fields = readFields(site, workflowKeys);
  const inputs = new Inputs(site.get('inputs'));
  const context: WorkflowContext = {
    child,
    file: (key) => sources.named(key),
    tools: new Map(),
    model: fields.model ?? 'default',
    graph: (blocks, outer) => compileGraph(blocks, outer, context),
  };
  const visible: Visible = {
    inputs: inputs.names,
    numericInputs: inputs.numericNames,
    levels: [],
    loops: [],
    with: [],
    upstream: false,
    output: false,
  };
  await compileTools(site.get('tools'), visible, context);
  const { graph, level } = await context.graph(site.get('blocks'), visible);
  const atEnd = new TemplateCompiler({ ...visible, levels: [level] });

  return {
    id,
    path: site.file.path,
    name: fields.name ?? id,
    description: fields.description,
    enabled: fields.enabled === true,
    inputs,
    outputs: atEnd.map(site.get('outputs')),
    reads: atEnd.reads,
    graph,
    timeoutMs: fields.timeout,
    budget: fields.budget,
    concurrency: fields.concurrency,
    onRestart: fields.on_restart ?? 'resume',
    triggers: site
      .get('triggers')
      .entries()
      .flatMap((trigger) => compileTrigger(trigger, inputs) ?? []),
    seed: await compileSeed(site, fields, sources),
    closing: compileClosing(site.get('artifacts')),
  };
}
