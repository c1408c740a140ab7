import { z } from 'zod';
import type { LlmCall } from '../plan.js';
import { modelSchema } from '../policy.js';
import type { Site } from '../source/site.js';
import type { Template } from '../templates/template.js';
import { type BlockContext, eitherKey, requireEither } from './block-type.js';

export const llmKeys = z.strictObject({
  prompt: z.string().min(1).optional(),
  prompt_file: z.string().optional(),
  system: z.string().optional(),
  system_file: z.string().optional(),
  model: modelSchema.optional(),
  temperature: z.number().min(0).max(2).optional(),
  max_tokens: z.int().positive().optional(),
});

export const LLM_DEFAULTS = { timeoutMs: 600_000, attempts: 3 };

type LlmFields = Partial<z.output<typeof llmKeys>>;

/** Compiles a key such as `prompt` or `prompt_file`, whichever it is. */
export async function compilePrompt(
  key: Site | undefined,
  { workflow, templates }: BlockContext,
): Promise<Template | undefined> {
  if (!key?.key.endsWith('_file')) return key && templates.text(key);
  const file = await workflow.file(key);
  return file && templates.file(file);
}

/** `inherited` holds what a dispatch gives its branches. */
export async function compileCall(
  fields: LlmFields,
  context: BlockContext,
  inherited: Partial<LlmCall> = {},
): Promise<LlmCall> {
  const { site, workflow, base } = context;
  const promptKey = ('prompt' in inherited ? eitherKey : requireEither)(site, 'prompt', 'prompt_file');
  return {
    prompt: (await compilePrompt(promptKey, context)) ?? inherited.prompt ?? { render: () => '' },
    system: (await compilePrompt(eitherKey(site, 'system', 'system_file'), context)) ?? inherited.system,
    model: fields.model ?? inherited.model ?? workflow.model,
    temperature: fields.temperature ?? inherited.temperature,
    maxTokens: fields.max_tokens ?? inherited.maxTokens,
    shape: base.outputSchema?.schema,
  };
}
