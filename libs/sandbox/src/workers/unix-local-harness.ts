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

/** One attempt of an LLM block, with the callbacks that make its model and tool calls in the host. */
export interface HarnessAttempt {
  request: LlmRequest;
  /** Attempts share a worker only if they have the same affinity. */
  affinity: string;
  signal: AbortSignal;
  /** The maximum number of model calls. */
  maxSteps: number;
  callModel(request: ModelRequest): Promise<ModelAnswer>;
  callTool(call: ToolCall, index: number): Promise<string>;
}

type Outcome = { result: BlockResult } | { error: unknown };

/** A worker's right to make one attempt's calls. */
interface Grant {
  worker: WorkerProcess;
  attempt: HarnessAttempt;
  /** The model or tool call in progress. A grant allows one at a time. */
  activeCall: Promise<void> | undefined;
  steps: number;
  /**
   * The tool calls in the model's last answer that have not been made yet, by index. Undefined after an answer without
   * tool calls, which is the final answer.
   */
  pendingToolCalls: Map<number, ToolCall> | undefined;
  /** Revokes the grant and ends its attempt. Only the first call has an effect. */
  end(outcome: Outcome): void;
}

async function callModel(grant: Grant, request: ModelRequest): Promise<ModelAnswer> {
  const { attempt } = grant;
  if (request.model !== attempt.request.model)
    throw new Failure('grant_refused', `the grant does not allow the model "${request.model}"`);
  if (!grant.pendingToolCalls)
    throw new Failure('grant_refused', 'the grant allows no call after the final answer');
  const answer = await attempt.callModel(request);
  grant.pendingToolCalls = answer.tool_calls && new Map(answer.tool_calls.entries());
  grant.steps++;
  if (grant.steps < attempt.maxSteps || !grant.pendingToolCalls) return answer;
  throw new Failure(
    'max_steps',
    `the model was still calling tools after ${attempt.maxSteps} steps; raise max_steps`,
  );
}

async function callTool({ pendingToolCalls, attempt }: Grant, index: number): Promise<ModelAnswer> {
  const call = pendingToolCalls?.get(index);
  if (!call)
    throw new Failure(
      'grant_refused',
      'the grant allows only the tool calls that the model asked for, each once',
    );
  pendingToolCalls?.delete(index);
  return { text: await attempt.callTool(call, index), truncated: false };
}

/**
 * Runs attempts for the LLM executor in local worker processes, which it talks to over Unix sockets. Workers are not
 * trusted: each model or tool call that one asks for is checked against the attempt's grant, and made by the host.
 */
export class UnixLocalHarness {
  private readonly pool: WorkerPool;
  private readonly grants = new Map<string, Grant>();

  constructor(options: WorkerOptions & { reuse: boolean }) {
    this.pool = new WorkerPool(options, {
      onMessage: (worker, message) => this.receive(worker, message),
      onLost: (worker, reason) => {
        for (const grant of this.grants.values())
          if (grant.worker === worker)
            grant.end({ error: new Failure('worker_lost', `the worker ${reason}`) });
      },
    });
  }

  /** Starts a worker ahead of the first attempt. Resolves when the worker has connected or is lost. */
  warmUp(): Promise<void> {
    return this.pool.warmUp();
  }

  async run(attempt: HarnessAttempt): Promise<BlockResult> {
    const { signal, affinity, request } = attempt;
    signal.throwIfAborted();
    const id = randomBytes(18).toString('base64url');
    const { worker, release } = this.pool.acquire(affinity);
    const outcome = await new Promise<Outcome>((resolve) => {
      const grant: Grant = {
        worker,
        attempt,
        activeCall: undefined,
        steps: 0,
        pendingToolCalls: new Map(),
        end: (grantOutcome) => {
          if (!this.grants.delete(id)) return;
          // A call in progress is awaited even if its worker is gone: it is billed anyway, and the retry reuses its
          // answer.
          void Promise.resolve(grant.activeCall).then(() => resolve(grantOutcome));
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
    if (grant.activeCall) return refuse('the grant allows one call at a time');
    grant.activeCall = (
      message.type === 'model' ? callModel(grant, message.request) : callTool(grant, message.index)
    ).then(
      (answer) => {
        grant.activeCall = undefined;
        return worker.send({ type: 'answer', call, answer });
      },
      (error: unknown) => refuse('the call failed', error),
    );
  }
}
