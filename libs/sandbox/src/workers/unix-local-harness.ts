import { randomBytes } from 'node:crypto';
import {
  type BlockResult,
  Failure,
  type LlmRequest,
  type ModelAnswer,
  type ModelRequest,
  type ToolCall,
  type WorkerMessage,
} from '#contracts';
import { WorkerPool } from './worker-pool.js';
import type { WorkerOptions, WorkerProcess } from './worker-process.js';

export interface HarnessAttempt {
  request: LlmRequest;
  affinity: string;
  signal: AbortSignal;
  /** The most model calls. */
  maxSteps: number;
  callModel(request: ModelRequest): Promise<ModelAnswer>;
  callTool(call: ToolCall, index: number): Promise<string>;
}

/** A worker's right to make one attempt's calls. */
interface Grant {
  worker: WorkerProcess;
  attempt: HarnessAttempt;
  /** The call under way. They are made one at a time. */
  call: Promise<void> | undefined;
  steps: number;
  /** The calls that the model's last answer asked for, less those that were made. None once it asked for none. */
  asked: Map<number, ToolCall> | undefined;
  end(outcome: { result: BlockResult } | { error: unknown }): void;
}

async function callModel(grant: Grant, request: ModelRequest): Promise<ModelAnswer> {
  const { attempt } = grant;
  if (request.model !== attempt.request.model)
    throw new Failure('grant_refused', `the grant does not allow the model "${request.model}"`);
  if (!grant.asked) throw new Failure('grant_refused', 'the grant allows no call after the final answer');
  const answer = await attempt.callModel(request);
  grant.asked = answer.tool_calls && new Map(answer.tool_calls.entries());
  if (++grant.steps < attempt.maxSteps || !grant.asked) return answer;
  throw new Failure(
    'max_steps',
    `the model was still calling tools after ${attempt.maxSteps} steps; raise max_steps`,
  );
}

async function callTool({ asked, attempt }: Grant, index: number): Promise<ModelAnswer> {
  const call = asked?.get(index);
  if (!call)
    throw new Failure(
      'grant_refused',
      'the grant allows only the tool calls that the model asked for, each once',
    );
  asked?.delete(index);
  return { text: await attempt.callTool(call, index), truncated: false };
}

/** Runs LLM blocks in local worker processes, over Unix sockets, and holds each worker to its grants. */
export class UnixLocalHarness {
  private readonly pool: WorkerPool;
  private readonly grants = new Map<string, Grant>();

  constructor(options: WorkerOptions & { reuse: boolean }) {
    this.pool = new WorkerPool(options, {
      message: (worker, message) => this.receive(worker, message),
      lost: (worker, reason) => {
        for (const grant of this.grants.values())
          if (grant.worker === worker)
            grant.end({ error: new Failure('worker_lost', `the worker ${reason}`) });
      },
    });
  }

  warm(): Promise<void> {
    return this.pool.warm();
  }

  async run(attempt: HarnessAttempt): Promise<BlockResult> {
    const { signal, affinity, request } = attempt;
    signal.throwIfAborted();
    const id = randomBytes(18).toString('base64url');
    const { worker, release } = this.pool.acquire(affinity);
    const outcome = await new Promise<{ result: BlockResult } | { error: unknown }>((resolve) => {
      const grant: Grant = {
        worker,
        attempt,
        call: undefined,
        steps: 0,
        asked: new Map(),
        end: (ending) => {
          if (!this.grants.delete(id)) return;
          // A call under way is seen through even if its worker is gone: it is paid for, and the retry gets its answer.
          void Promise.resolve(grant.call).then(() => resolve(ending));
        },
      };
      this.grants.set(id, grant);
      signal.addEventListener('abort', () => grant.end({ error: signal.reason }), { once: true });
      worker.send({ type: 'attempt', grant: id, request });
    });
    release();
    if ('error' in outcome) throw outcome.error;
    return outcome.result;
  }

  close(): void {
    this.pool.close();
  }

  private receive(worker: WorkerProcess, message: Extract<WorkerMessage, { grant: string }>): void {
    const found = this.grants.get(message.grant);
    const grant = found?.worker === worker ? found : undefined;
    if (message.type === 'result') return grant?.end({ result: message.result });

    const { call } = message;
    const refuse = (reason: string, error: unknown = new Failure('grant_refused', reason)): void => {
      worker.send({ type: 'refusal', call, reason });
      grant?.end({ error });
    };
    if (!grant) return refuse('the grant is unknown, used or expired');
    if (grant.call) return refuse('the grant allows one call at a time');
    grant.call = (
      message.type === 'model' ? callModel(grant, message.request) : callTool(grant, message.index)
    ).then(
      (answer) => {
        grant.call = undefined;
        return worker.send({ type: 'answer', call, answer });
      },
      (error: unknown) => refuse('the call failed', error),
    );
  }
}
