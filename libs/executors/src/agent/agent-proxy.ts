import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { Failure, type JsonObject, LIMITS, formatBytes, jsonObjectSchema, messageOf } from '#contracts';
import type { TaskOf } from '#language';
import { type ModelGateway, callAnthropic, sanitizeAgentRequest } from '#models';
import type { Attempt } from '../executor.js';
import { createModelCallHooks } from '../model-call-hooks.js';
import type { Mask } from '../secrets/mask.js';
import type { Toolbox } from '../tools/toolbox.js';
import { ModelResponse, sendError } from './model-response.js';
import { RequestKeys } from './request-keys.js';

/** How often one request may fail with a transient error, other than a busy provider, before the agent is stopped. */
const MAX_FAILURES_OF_REQUEST = 4;

interface AgentProxyOptions {
  task: TaskOf<'agent'>;
  attempt: Attempt;
  models: ModelGateway;
  /** Whether the block's model is an alias with more than one model. */
  hasFallback: boolean;
  toolbox: Toolbox;
  mask: Mask;
  /** Called when the agent must not continue, such as when its budget or its `max_steps` is used up. */
  stopAgent(failure: Failure): void;
}

async function readRequestBody(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += Buffer.byteLength(chunk);
    if (size > LIMITS.ipcMessageBytes)
      throw new Error(`the request is larger than ${formatBytes(LIMITS.ipcMessageBytes)}`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/**
 * An HTTP server on a Unix socket, which is a coding agent's only way out of its sandbox. It forwards Anthropic API
 * requests to the block's model, and serves the block's tools over MCP. `AgentExecutor` starts one for each attempt.
 * The socket's name and the messages that the agent sees call it the "bridge".
 */
export class AgentProxy {
  /** Why the most recent model call failed. It is undefined if that call succeeded. */
  lastModelFailure: Failure | undefined;
  private readonly directory = mkdtempSync(join(tmpdir(), 'pinrun-'));
  readonly socketPath = join(this.directory, 'bridge');
  private readonly server = createServer((request, response) => {
    const handling = this.handleRequest(request, response)
      .catch((error: unknown) => sendError(response, 400, messageOf(error)))
      .finally(() => this.requestsInFlight.delete(handling));
    this.requestsInFlight.add(handling);
  });
  private readonly requestsInFlight = new Set<Promise<void>>();
  private readonly keys = new RequestKeys();
  /** How often each unanswered request has failed with a transient error, by its key. */
  private readonly failureCounts = new Map<string, number>();
  private modelCallCount = 0;

  constructor(private readonly options: AgentProxyOptions) {
    this.server.maxConnections = 32;
  }

  async listen(): Promise<void> {
    await once(this.server.listen(this.socketPath), 'listening');
  }

  /** Stops the server. Resolves when every call in flight has ended, and so has reported its cost. */
  async close(): Promise<void> {
    this.server.close().closeAllConnections();
    rmSync(this.directory, { recursive: true, force: true });
    await Promise.all(this.requestsInFlight);
  }

  private async handleRequest(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = `${request.method} ${request.url?.split('?')[0]}`;
    if (route === 'POST /v1/messages') return this.handleModelRequest(request, response);
    if (route !== 'POST /mcp') {
      const status = route.endsWith('/mcp') ? 405 : 404;
      return sendError(response, status, 'The bridge serves only messages and tools.');
    }
    const { toolbox } = this.options;
    // Imported on first use, because the MCP SDK is slow to load.
    const { serveTools } = await import('./tool-server.js');
    return serveTools(request, response, await readRequestBody(request), toolbox.descriptions, (name, args) =>
      toolbox.call(name, args, this.keys.forToolCall(name, args)),
    );
  }

  private async handleModelRequest(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const { task, attempt, mask, hasFallback } = this.options;
    const request = jsonObjectSchema.parse(mask.json(sanitizeAgentRequest(await readRequestBody(incoming))));
    const response = new ModelResponse(outgoing, { isStream: Boolean(request['stream']), hasFallback });
    const key = this.keys.forModelCall(request);
    let wasAnswered = false;
    try {
      this.modelCallCount++;
      if (this.modelCallCount > task.maxSteps)
        throw new Failure(
          'max_steps',
          `the agent was not done after ${task.maxSteps} model calls; raise max_steps`,
        );
      const wire = (await attempt.findRecordedAnswer(key.hash))?.wire;
      const recordedBody = wire ? gunzipSync(Buffer.from(wire, 'base64')) : undefined;
      const body =
        recordedBody && response.canReplay(recordedBody)
          ? recordedBody
          : await this.callModel(request, incoming.headers['anthropic-beta']?.toString(), key.hash, response);
      // The agent must never act on an answer that a crash could lose.
      await attempt.durable();
      this.lastModelFailure = undefined;
      wasAnswered = response.finish(body);
    } catch (error) {
      // A call that was cut short from this side says nothing about the provider.
      if (response.hangUp.aborted) return;
      if (!(error instanceof Failure)) throw error;
      response.fail(error);
      this.onModelFailure(error, key.hash);
    } finally {
      if (!wasAnswered) key.release();
    }
  }

  /** Stops the agent, unless it may get past the failure by asking again, or by asking differently. */
  private onModelFailure(failure: Failure, hash: string): void {
    this.lastModelFailure = failure;
    const { throttled, response } = failure.details;
    switch (failure.code) {
      case 'rate_limit':
      case 'provider_error':
      case 'network_error':
      case 'timeout': {
        if (throttled) {
          // Waiting for a busy provider is not a step.
          this.modelCallCount--;
          return;
        }
        const count = (this.failureCounts.get(hash) ?? 0) + 1;
        this.failureCounts.set(hash, count);
        if (count < MAX_FAILURES_OF_REQUEST) return;
        break;
      }
      case 'provider_rejected':
        // Claude Code reads a 400 or a 413, and drops a feature or shortens its conversation. It cannot add credit.
        if (response?.status !== 402 && response?.status !== 429) return;
        break;
      default:
    }
    this.options.stopAgent(failure);
  }

  /** Calls the model, passes its events to `response`, and journals its answer. Returns the body, unparsed. */
  private async callModel(
    request: JsonObject,
    betaHeader: string | undefined,
    requestHash: string,
    response: ModelResponse,
  ): Promise<Buffer> {
    const { task, attempt, models } = this.options;
    const { model, prompt } = task.request;
    // The journal gets the block's prompt with the first call, and none of the agent's own messages.
    const journalledRequest = {
      model,
      messages: this.modelCallCount === 1 ? [{ role: 'user' as const, content: prompt }] : [],
    };
    // If the agent hangs up, nobody would read the rest of the answer, so the provider need not write it.
    const signal = AbortSignal.any([attempt.signal, response.hangUp]);
    let responseBody: Buffer = Buffer.alloc(0);
    await models.callWithFallback(
      model,
      async (resolvedModel, hooks) => {
        response.beginAnswer();
        const result = await callAnthropic(resolvedModel, request, betaHeader, hooks, (event) =>
          response.addEvent(event),
        );
        responseBody = result.rawBody;
        return result.answer;
      },
      createModelCallHooks(
        { ...attempt, signal },
        {
          request: journalledRequest,
          request_hash: requestHash,
          prompt: request,
          maxTokens: Number(request['max_tokens']) || undefined,
          encodeWire: () => gzipSync(responseBody).toString('base64'),
        },
      ),
    );
    return responseBody;
  }
}
