import * as z from 'zod';
import { type JsonObject, canonicalJson, isJsonObject } from '#contracts';
import { compileContract } from '../contract.js';
import { indexGraph } from '../graph-index.js';
import type { Graph, LlmCall } from '../plan.js';
import { retryPolicy } from '../policy.js';
import { nameSchema, readFields } from '../source/fields.js';
import type { Site } from '../source/site.js';
import { linear } from './linear.js';
import { defaultBase } from './shared/defaults.js';
import { type BlockDefinition, type CompileContext, defineBlock } from './shared/definition.js';
import { eitherKey } from './shared/keys.js';
import { LLM_DEFAULTS, chooseTools, compileCall, compilePrompt, llmKeys } from './shared/llm-call.js';
import type { Block } from './table.js';

interface DispatchSpec {
  type: 'dispatch';
  /** One `linear` block for each branch. */
  graph: Graph;
}

/** `output_schema` describes the whole map of answers. A branch is asked for its own part of it. */
function branchSchema(whole: JsonObject | undefined, name: string): JsonObject | undefined {
  const { properties, additionalProperties, $defs } = whole ?? {};
  const part =
    isJsonObject(properties) && Object.hasOwn(properties, name) ? properties[name] : additionalProperties;
  return isJsonObject(part) ? { ...part, ...($defs && { $defs }) } : undefined;
}

async function compileBranch(
  site: Site,
  dispatch: CompileContext,
  inherited: Partial<LlmCall>,
): Promise<Block> {
  const { reads, timeoutMs, retry, moderate, onRestart, outputSchema } = dispatch.base;
  const base = {
    ...defaultBase(site.key),
    canonicalSource: canonicalJson([dispatch.site.without(['branches']).value, site.value]),
    outputSchema: compileContract(
      dispatch.site.get('output_schema'),
      branchSchema(outputSchema?.schema, site.key),
    ),
    reads,
    timeoutMs,
    retry,
    moderate,
    onRestart,
  };
  const call = await compileCall(readFields(site, llmKeys), { ...dispatch, site, base }, inherited);
  return linear.create(base, { type: 'linear', call, choices: undefined });
}

/** Asks several prompts or models at once, and returns their answers by branch name. */
export const dispatch: BlockDefinition<DispatchSpec> = defineBlock({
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
  defaults: LLM_DEFAULTS,
  keys: llmKeys.extend({
    branches: z
      .record(nameSchema, z.unknown())
      .refine((branches) => Object.keys(branches).length > 0, 'must not be empty'),
  }),
  async compile(fields, context) {
    const { site } = context;
    const promptKey = eitherKey(site, 'prompt', 'prompt_file');
    const inherited: Partial<LlmCall> = {
      ...(promptKey && { prompt: await compilePrompt(promptKey, context) }),
      system: await compilePrompt(eitherKey(site, 'system', 'system_file'), context),
      model: fields.model,
      temperature: fields.temperature,
      maxTokens: fields.max_tokens,
      tools: chooseTools(fields, context),
      maxSteps: fields.max_steps,
    };
    const branches: Block[] = [];
    for (const branch of site.get('branches').entries())
      branches.push(await compileBranch(branch, context, inherited));

    // The branches have taken over these keys, so that a branch that fails is retried alone.
    const own = {
      timeoutMs: undefined,
      retry: retryPolicy(undefined, 1),
      moderate: undefined,
      onRestart: 'resume',
    } as const;
    const outputFields = { names: branches.map(({ id }) => id), label: 'branch' };
    return { type: 'dispatch', graph: indexGraph(branches), outputFields, ...own };
  },
  prepare: () => ({ kind: 'frames', items: undefined }),
});
