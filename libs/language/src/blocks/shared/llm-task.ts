import type { JsonObject, LlmJob, LlmRequest } from '#contracts';
import type { LlmCall, RequestSettings, ToolChoice } from '../../plan.js';
import type { Contract } from '../../values/contract.js';
import type { Task } from '../table.js';
import { type AttemptContext, withinJsonLimits } from './action.js';

/** A tool that the workflow defines under `tools`. Like a task, it is part of the node's hash. */
export interface WorkflowTool {
  kind: 'own';
  name: string;
  description: string;
  parameters: Contract;
  timeoutMs: number | undefined;
  usesWorkspace: boolean;
  /** Changes whenever the tool would do something else with the same arguments. */
  fingerprint: unknown;
  /** Renders the tool's templates for one call. Throws a `Failure` if one of them fails. */
  task(args: JsonObject): Task;
}

export type BoundTool = WorkflowTool | Exclude<ToolChoice, { kind: 'own' }>;

/** A conversation with a model. Type `llm` runs in a worker, and type `agent` in Claude Code. */
export interface LlmTask<Type extends 'llm' | 'agent' = 'llm'> {
  type: Type;
  request: LlmRequest;
  temperature: number | undefined;
  maxTokens: number | undefined;
  settings: RequestSettings | undefined;
  maxSteps: number;
  tools: BoundTool[];
}

/** Renders a block's prompts, and binds its tools. */
export function buildLlmTask<Type extends 'llm' | 'agent'>(
  type: Type,
  job: LlmJob,
  call: LlmCall,
  context: AttemptContext,
): LlmTask<Type> {
  const { model, responseSchema: schema, temperature, maxTokens, settings, maxSteps } = call;
  const prompt = call.prompt.render(context.scope);
  const system = call.system?.render(context.scope);
  withinJsonLimits([prompt, system, job], 'the prompt');
  return {
    type,
    request: { job, model, prompt, system, schema },
    temperature,
    maxTokens,
    settings,
    maxSteps,
    tools: call.tools.map((choice) => context.bindTool(choice)),
  };
}
