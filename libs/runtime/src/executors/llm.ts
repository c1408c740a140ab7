import { createHash } from 'node:crypto';
import {
  type BlockResult,
  Failure,
  type LlmJob,
  type ModelAnswer,
  type ModelRequest,
  isJsonObject,
} from '#contracts';
import type { ModelGateway } from '../models/model-gateway.js';
import type { UnixLocalHarness } from '../workers/unix-local-harness.js';
import type { Attempt, Executor, TaskOf } from './executor.js';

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
  ) {}

  async run(task: TaskOf<'llm'>, attempt: Attempt): Promise<BlockResult> {
    const { request } = task;
    const { tenant, signal } = attempt;
    const result = await this.harness.run({
      request,
      tenant,
      signal,
      callModel: (asked) => this.call(task, asked, attempt),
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
    attempt: Attempt,
  ): Promise<ModelAnswer> {
    const request_hash = createHash('sha256')
      .update(JSON.stringify([request, temperature, maxTokens]))
      .digest('base64url')
      .slice(0, 22);
    return (
      attempt.recordedAnswer(request_hash) ??
      this.models.call(
        request.model,
        { ...request, temperature, maxTokens },
        {
          signal: attempt.signal,
          budgetFault: (unpricedModel) => attempt.budgetFault(unpricedModel),
          delta: (text) => attempt.observe({ type: 'node.stream.delta', payload: { text } }),
          record: (call) =>
            attempt.observe({ type: 'model.called', payload: { ...call, request, request_hash } }),
        },
      )
    );
  }
}
