import * as z from 'zod';
import { LIMITS } from '#contracts';
import type { LlmCall, ToolChoice } from '../../plan.js';
import { modelSchema } from '../../policy.js';
import type { Site } from '../../source/site.js';
import { orOneOf } from '../../suggest.js';
import type { Template } from '../../templates/template.js';
import type { CompileContext } from './definition.js';
import { eitherKey, requireEither } from './keys.js';
import type { BlockTraits } from './traits.js';

export const llmKeys = z.strictObject({
  prompt: z.string().min(1).optional(),
  prompt_file: z.string().optional(),
  system: z.string().optional(),
  system_file: z.string().optional(),
  model: modelSchema.optional(),
  temperature: z.number().min(0).max(2).optional(),
  max_tokens: z.int().positive().optional(),
  tools: z.array(z.string()).optional(),
  max_steps: z.int().min(1).max(LIMITS.steps).optional(),
});

export const LLM_DEFAULTS = { timeoutMs: 600_000, attempts: 3 };

type LlmFields = Partial<z.output<typeof llmKeys>>;

/** Compiles a key such as `prompt` or `prompt_file`, whichever it is. */
export async function compilePrompt(
  key: Site | undefined,
  { workflow, templates }: CompileContext,
): Promise<Template | undefined> {
  if (!key?.key.endsWith('_file')) return key && templates.text(key);
  const file = await workflow.file(key);
  if (file?.text.trim() === '')
    key.report('empty_prompt', `${file.path} is empty, so the model gets no text from it`);
  return file && templates.file(file);
}

function chooseTool(site: Site, own: CompileContext['workflow']['tools']): ToolChoice[] {
  const name = site.written ?? '';
  if (name === 'files' || name === 'http') return [{ kind: name }];
  const [, server, tool] = /^mcp:([\w.-]+)(?:\/(.+))?$/.exec(name) ?? [];
  if (server) return [{ kind: 'mcp', server, tool }];
  if (!own.has(name))
    site.report(
      'unknown_tool',
      `unknown tool "${name}"${orOneOf(name, [...own.keys(), 'files', 'http', 'mcp:<server>'])}`,
    );
  const choice = own.get(name);
  return choice ? [choice] : [];
}

export function chooseTools(
  { tools }: LlmFields,
  { site, workflow }: CompileContext,
): ToolChoice[] | undefined {
  return (
    tools &&
    site
      .get('tools')
      .items()
      .flatMap((item) => chooseTool(item, workflow.tools))
  );
}

/** The traits of a block that calls a model. Only its tools can give it side effects or the workspace. */
export function llmTraits({ call: { tools } }: { call: LlmCall }): BlockTraits {
  return {
    hasSideEffects: tools.some((tool) => tool.kind !== 'own' || tool.block.traits.hasSideEffects),
    callsOut: 'model',
    waitsFor: false,
    isContainer: false,
    usesWorkspace: tools.some((tool) =>
      tool.kind === 'own' ? tool.block.traits.usesWorkspace : tool.kind === 'files',
    ),
  };
}

/** `inherited` holds what a dispatch gives its branches. */
export async function compileCall(
  fields: LlmFields,
  context: CompileContext,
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
    tools: chooseTools(fields, context) ?? inherited.tools ?? [],
    maxSteps: fields.max_steps ?? inherited.maxSteps ?? 10,
    includesUpstream: false,
  };
}
