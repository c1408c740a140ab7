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
import type { Attempt, Executor } from '../executor.js';
import { createModelCallHooks } from '../model-call-hooks.js';
import { collectPromptTexts } from '../moderation.js';
import type { ToolboxFactory } from '../tools/toolbox-factory.js';
import type { Toolbox } from '../tools/toolbox.js';

/** Whether a block of this type can have this result and exit. The host checks, as it does not trust the worker. */
function isValidResult(job: LlmJob, { output, exit, violation }: BlockResult): boolean {
  if (violation !== undefined) return exit === undefined;
  if (job.type === 'gate') {
    if (!isJsonObject(output) || typeof output['pass'] !== 'boolean') return false;
    return exit === (output['pass'] ? 'pass' : 'fail');
  }
  if (job.type === 'linear' && job.exits) return exit !== undefined && Object.hasOwn(job.exits, exit);
  return exit === undefined;
}

/**
 * Executes `linear`, `gate` and `synthesize` blocks. The conversation and its tool loop run in a worker process, which
 * has no credentials. This class makes each model call and tool call on the host when the worker asks for it.
 */
export class LlmExecutor implements Executor<'llm'> {
  constructor(
    private readonly harness: UnixLocalHarness,
    private readonly models: ModelGateway,
    private readonly toolboxFactory: ToolboxFactory,
  ) {}

  inputToModerate({ request }: TaskOf<'llm'>): Json {
    return collectPromptTexts(request);
  }

  async run(task: TaskOf<'llm'>, attempt: Attempt): Promise<BlockResult> {
    const { request, maxSteps } = task;
    const { affinity, signal } = attempt;
    const toolbox = await this.toolboxFactory.create(task.tools, attempt);
    let lastRequestHash = '';
    const result = await this.harness.run({
      request,
      affinity,
      signal,
      maxSteps,
      callModel: (modelRequest) => {
        lastRequestHash = hashOf([modelRequest, task.temperature, task.maxTokens]);
        return this.callModel(task, modelRequest, lastRequestHash, toolbox, attempt);
      },
      // A tool call is identified by the model call that asked for it, and by its position in that call's answer.
      callTool: (call, index) => toolbox.call(call.name, call.arguments, `${lastRequestHash}.${index}`),
    });
    if (!isValidResult(request.job, result))
      throw new Failure(
        'grant_refused',
        `the worker gave a result that a ${request.job.type} block cannot have`,
      );
    return result;
  }

  /** Calls the model, unless the journal holds an answer to the same request from before a crash. */
  private async callModel(
    { temperature, maxTokens }: TaskOf<'llm'>,
    request: ModelRequest,
    requestHash: string,
    toolbox: Toolbox,
    attempt: Attempt,
  ): Promise<ModelAnswer> {
    await attempt.durable();
    // Each later request repeats the conversation so far, so only the first request's messages are journalled.
    const isFirstCall = request.messages.every(({ role }) => role !== 'assistant');
    const journalledRequest = isFirstCall ? request : { model: request.model, messages: [] };
    return (
      (await attempt.findRecordedAnswer(requestHash))?.answer ??
      this.models.complete(
        request.model,
        { ...request, temperature, maxTokens, tools: toolbox.descriptions },
        createModelCallHooks(attempt, request.messages, () => ({
          request: journalledRequest,
          request_hash: requestHash,
        })),
      )
    );
  }
}
