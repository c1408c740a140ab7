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
import { type ModelGateway, callAnthropic, confineRequest } from '#models';
import { callHooks } from '../call-hooks.js';
import type { Attempt } from '../executor.js';
import type { Mask } from '../secrets/mask.js';
import type { Toolbox } from '../tools/toolbox.js';

const STATUS: Partial<Record<Failure['code'], number>> = {
  rate_limit: 429,
  provider_error: 503,
  network_error: 503,
  provider_rejected: 400,
};

interface Parts {
  task: TaskOf<'agent'>;
  attempt: Attempt;
  models: ModelGateway;
  toolbox: Toolbox;
  mask: Mask;
  /** The agent may not go on. */
  stop(failure: Failure): void;
}

async function readText(request: IncomingMessage): Promise<string> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of request) {
    size += Buffer.byteLength(part);
    if (size > LIMITS.ipcMessageBytes)
      throw new Error(`the request is larger than ${formatBytes(LIMITS.ipcMessageBytes)}`);
    parts.push(part);
  }
  return Buffer.concat(parts).toString();
}

function refuse(response: ServerResponse, status: number, message: string, retryAfterMs?: number): void {
  if (response.headersSent) return void response.destroy();
  response.writeHead(status, {
    'content-type': 'application/json',
    ...(retryAfterMs !== undefined && { 'retry-after': String(Math.ceil(retryAfterMs / 1000)) }),
  });
  response.end(JSON.stringify({ type: 'error', error: { type: 'api_error', message } }));
}

/** A coding agent's only way out of its sandbox, for one attempt: the block's model, and the block's tools. */
export class Bridge {
  /** Why the last model call failed, if it did. */
  lastFailure: Failure | undefined;
  private readonly directory = mkdtempSync(join(tmpdir(), 'pinrun-'));
  readonly socket = join(this.directory, 'bridge');
  private readonly server = createServer((request, response) => {
    const serving = this.serve(request, response)
      .catch((error: unknown) => refuse(response, 400, messageOf(error)))
      .finally(() => this.underWay.delete(serving));
    this.underWay.add(serving);
  });
  private readonly underWay = new Set<Promise<void>>();
  private readonly occurrences = new Map<string, number>();
  private steps = 0;

  constructor(private readonly parts: Parts) {
    this.server.maxConnections = 32;
  }

  async listen(): Promise<void> {
    await once(this.server.listen(this.socket), 'listening');
  }

  /** Settles when every call under way has reported what it cost. */
  async close(): Promise<void> {
    this.server.close().closeAllConnections();
    rmSync(this.directory, { recursive: true, force: true });
    await Promise.all(this.underWay);
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = `${request.method} ${request.url?.split('?')[0]}`;
    if (route === 'POST /v1/messages') return this.serveModel(request, response);
    if (route !== 'POST /mcp')
      return refuse(
        response,
        route.endsWith('/mcp') ? 405 : 404,
        'The bridge serves only messages and tools.',
      );
    const { toolbox } = this.parts;
    const { serveTools } = await import('./tool-server.js');
    return serveTools(request, response, await readText(request), toolbox.descriptions, (name, args) =>
      toolbox.call(name, args, this.identify([name, args])),
    );
  }

  /** The same for the nth such request after a crash as before it. */
  private identify(request: unknown): string {
    const hash = hashOf(request);
    const nth = (this.occurrences.get(hash) ?? 0) + 1;
    this.occurrences.set(hash, nth);
    return `${hash}.${nth}`;
  }

  private async serveModel(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const { task, attempt, mask } = this.parts;
    const request = jsonObjectSchema.parse(mask.json(confineRequest(await readText(incoming))));
    const hash = this.identify([request['messages'], request['stream']]);
    try {
      if (++this.steps > task.maxSteps)
        throw new Failure(
          'max_steps',
          `the agent was not done after ${task.maxSteps} model calls; raise max_steps`,
        );
      const recorded = attempt.recorded(hash)?.wire;
      const wire = recorded
        ? gunzipSync(Buffer.from(recorded, 'base64'))
        : await this.call(request, incoming.headers['anthropic-beta']?.toString(), hash);
      this.lastFailure = undefined;
      response
        .writeHead(200, { 'content-type': request['stream'] ? 'text/event-stream' : 'application/json' })
        .end(wire);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.lastFailure = error;
      const status = STATUS[error.code];
      if (status === undefined) this.parts.stop(error);
      refuse(response, status ?? 403, error.message, error.details.retryAfterMs);
    }
  }

  /** The agent hears an answer only once it is whole and on disk. */
  private async call(request: JsonObject, betas: string | undefined, request_hash: string): Promise<Buffer> {
    const { task, attempt, models } = this.parts;
    const { model, prompt } = task.request;
    const shown = { model, messages: this.steps === 1 ? [{ role: 'user' as const, content: prompt }] : [] };
    let wire: Buffer = Buffer.alloc(0);
    await models.call(
      model,
      async (resolved, hooks) => {
        const result = await callAnthropic(resolved, request, betas, hooks);
        wire = result.wire;
        return result.answer;
      },
      callHooks(attempt, request, (answer) => ({
        request: shown,
        request_hash,
        ...(answer && { wire: gzipSync(wire).toString('base64') }),
      })),
    );
    await attempt.durable();
    return wire;
  }
}
