import {
  type BlockResult,
  Failure,
  type Json,
  type LlmJob,
  type ModelAnswer,
  type ModelRequest,
  hashOf,
  isJsonObject,
} from '#contracts';
import type { TaskOf } from '#language';
import type { ModelGateway } from '#models';
import type { UnixLocalHarness } from '#sandbox';
import { callHooks } from '../call-hooks.js';
import type { Attempt, Executor } from '../executor.js';
import { promptTexts } from '../moderated.js';
import type { Toolbox, Toolboxes } from '../tools/toolbox.js';

/** The worker's word is not taken for it that a result is one that the block can have. */
function isPossible(job: LlmJob, { output, exit, violation }: BlockResult): boolean {
  if (violation !== undefined) return exit === undefined;
  if (job.type === 'gate')
    return (
      isJsonObject(output) &&
      typeof output['pass'] === 'boolean' &&
      exit === (output['pass'] ? 'pass' : 'fail')
    );
  return job.type === 'linear' && job.exits
    ? exit !== undefined && Object.hasOwn(job.exits, exit)
    : exit === undefined;
}

export class LlmExecutor implements Executor<'llm'> {
  constructor(
    private readonly harness: UnixLocalHarness,
    private readonly models: ModelGateway,
    private readonly toolboxes: Toolboxes,
  ) {}

  inputToModerate({ request }: TaskOf<'llm'>): Json {
    return promptTexts(request);
  }

  async run(task: TaskOf<'llm'>, attempt: Attempt): Promise<BlockResult> {
    const { request, maxSteps } = task;
    const { affinity, signal } = attempt;
    const toolbox = await this.toolboxes.open(task.tools, attempt);
    let lastHash = '';
    const result = await this.harness.run({
      request,
      affinity,
      signal,
      maxSteps,
      callModel: (asked) => {
        lastHash = hashOf([asked, task.temperature, task.maxTokens]);
        return this.call(task, asked, lastHash, toolbox, attempt);
      },
      callTool: (call, index) => toolbox.call(call.name, call.arguments, `${lastHash}.${index}`),
    });
    if (!isPossible(request.job, result))
      throw new Failure(
        'grant_refused',
        `the worker gave a result that a ${request.job.type} block cannot have`,
      );
    return result;
  }

  private async call(
    { temperature, maxTokens }: TaskOf<'llm'>,
    request: ModelRequest,
    request_hash: string,
    toolbox: Toolbox,
    attempt: Attempt,
  ): Promise<ModelAnswer> {
    await attempt.durable();
    const isFirst = request.messages.every(({ role }) => role !== 'assistant');
    const recorded = isFirst ? request : { model: request.model, messages: [] };
    return (
      attempt.recorded(request_hash)?.answer ??
      this.models.complete(
        request.model,
        { ...request, temperature, maxTokens, tools: toolbox.descriptions },
        callHooks(attempt, request.messages, () => ({ request: recorded, request_hash })),
      )
    );
  }
}
