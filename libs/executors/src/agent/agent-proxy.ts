import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type IncomingMessage, type ServerResponse, createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import {
  Failure,
  type JsonObject,
  LIMITS,
  formatBytes,
  hashOf,
  jsonObjectSchema,
  messageOf,
} from '#contracts';
import type { TaskOf } from '#language';
import { type ModelGateway, callAnthropic, sanitizeAgentRequest } from '#models';
import type { Attempt } from '../executor.js';
import { createModelCallHooks } from '../model-call-hooks.js';
import type { Mask } from '../secrets/mask.js';
import type { Toolbox } from '../tools/toolbox.js';

/** The failures of a model call that the agent may handle itself, as by a retry. Any other failure stops the agent. */
const HTTP_STATUS_BY_FAILURE: Partial<Record<Failure['code'], number>> = {
  rate_limit: 429,
  provider_error: 503,
  network_error: 503,
  provider_rejected: 400,
};

interface AgentProxyOptions {
  task: TaskOf<'agent'>;
  attempt: Attempt;
  models: ModelGateway;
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

/** Responds with an error in the format of Anthropic's API. */
function sendError(response: ServerResponse, status: number, message: string, retryAfterMs?: number): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  response.writeHead(status, {
    'content-type': 'application/json',
    ...(retryAfterMs !== undefined && { 'retry-after': String(Math.ceil(retryAfterMs / 1000)) }),
  });
  response.end(JSON.stringify({ type: 'error', error: { type: 'api_error', message } }));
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
  /** How many times each distinct request has been made, by the hash of its content. */
  private readonly occurrences = new Map<string, number>();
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
      toolbox.call(name, args, this.nextRequestHash([name, args])),
    );
  }

  /**
   * Returns the key under which a request's answer is journalled. Identical requests are numbered, so the nth one
   * after a crash finds the answer that the nth one got before the crash.
   */
  private nextRequestHash(request: unknown): string {
    const hash = hashOf(request);
    const occurrence = (this.occurrences.get(hash) ?? 0) + 1;
    this.occurrences.set(hash, occurrence);
    return `${hash}.${occurrence}`;
  }

  private async handleModelRequest(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { task, attempt, mask } = this.options;
    const request = jsonObjectSchema.parse(mask.json(sanitizeAgentRequest(await readRequestBody(incoming))));
    const requestHash = this.nextRequestHash([request['messages'], request['stream']]);
    try {
      this.modelCallCount++;
      if (this.modelCallCount > task.maxSteps)
        throw new Failure(
          'max_steps',
          `the agent was not done after ${task.maxSteps} model calls; raise max_steps`,
        );
      const recordedBody = (await attempt.findRecordedAnswer(requestHash))?.wire;
      const responseBody = recordedBody
        ? gunzipSync(Buffer.from(recordedBody, 'base64'))
        : await this.callModel(request, incoming.headers['anthropic-beta']?.toString(), requestHash);
      this.lastModelFailure = undefined;
      response
        .writeHead(200, { 'content-type': request['stream'] ? 'text/event-stream' : 'application/json' })
        .end(responseBody);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.lastModelFailure = error;
      const status = HTTP_STATUS_BY_FAILURE[error.code];
      if (status === undefined) this.options.stopAgent(error);
      sendError(response, status ?? 403, error.message, error.details.retryAfterMs);
    }
  }

  /**
   * Returns the provider's response body, unparsed. It resolves only when the whole answer is on disk, so the agent
   * never acts on an answer that a crash could lose.
   */
  private async callModel(
    request: JsonObject,
    betaHeader: string | undefined,
    requestHash: string,
  ): Promise<Buffer> {
    const { task, attempt, models } = this.options;
    const { model, prompt } = task.request;
    // The journal gets the block's prompt with the first call, and none of the agent's own messages.
    const journalledRequest = {
      model,
      messages: this.modelCallCount === 1 ? [{ role: 'user' as const, content: prompt }] : [],
    };
    let responseBody: Buffer = Buffer.alloc(0);
    await models.callWithFallback(
      model,
      async (resolvedModel, hooks) => {
        const result = await callAnthropic(resolvedModel, request, betaHeader, hooks);
        responseBody = result.rawBody;
        return result.answer;
      },
      createModelCallHooks(attempt, {
        request: journalledRequest,
        request_hash: requestHash,
        prompt: request,
        maxTokens: Number(request['max_tokens']) || undefined,
        encodeWire: () => gzipSync(responseBody).toString('base64'),
      }),
    );
    await attempt.durable();
    return responseBody;
  }
}
