import type { ServerResponse } from 'node:http';
import type { Failure } from '#contracts';
import type { AnthropicEvent } from '#models';
import { toMessageEvents } from './message-events.js';

/** Claude Code drops a stream after 300 s without a byte. */
const PING_INTERVAL_MS = 15_000;
const PING: AnthropicEvent = { type: 'ping', data: '{"type": "ping"}' };

/**
 * The events that an agent may get before the answer is on disk. The first other event, which is the end of a content
 * block, holds back all the rest. Claude Code acts on a block that has ended: it runs a tool call at once, and if the
 * stream then breaks, it keeps what it has and does not ask again.
 */
const EARLY_EVENTS = new Set(['message_start', 'content_block_start', 'content_block_delta']);

/** The headers of a provider's error that say what the error is, and whether and when to try again. */
const ERROR_HEADERS = /^(content-type|request-id|retry-after(-ms)?|x-should-retry|anthropic-ratelimit-.*)$/;

/** The statuses for failures that have no response from the provider. Claude Code retries these, and not a 403. */
const STATUS_BY_FAILURE: Partial<Record<Failure['code'], number>> = {
  rate_limit: 429,
  provider_error: 503,
  network_error: 503,
  timeout: 504,
};

function formatEvent({ type, data }: AnthropicEvent): string {
  return `event: ${type}\ndata: ${data.replaceAll(/\r\n?|\n/g, '\ndata: ')}\n\n`;
}

/** Whether a response body is one JSON object, and not a stream of events. */
function isWholeMessage(body: Buffer): boolean {
  return body.toString().trimStart().startsWith('{');
}

/**
 * Responds with an error of Pinrun's own, in the format of Anthropic's API. If the response has begun, this drops the
 * connection, which Claude Code retries.
 */
export function sendError(response: ServerResponse, status: number, message: string): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(JSON.stringify({ type: 'error', error: { type: 'api_error', message } }));
}

/**
 * The response to one model request of an agent. `AgentProxy` gives it the provider's events as they arrive, and calls
 * `finish` when the answer is on disk. Nothing is sent before the first event or ping, so that an error which comes
 * sooner can keep its status and headers.
 */
export class ModelResponse {
  /** Aborts when the connection to the agent has closed. */
  readonly hangUp: AbortSignal;
  private readonly pingTimer: NodeJS.Timeout | undefined;
  private heldEvents: AnthropicEvent[] = [];
  /** What the agent has got so far, pings aside. It cannot be taken back, so no other answer can follow it. */
  private sent: 'nothing' | 'this answer' | 'a failed answer' = 'nothing';

  /** With `hasFallback`, a whole answer is held back, so that another model can still take over if it fails. */
  constructor(
    private readonly response: ServerResponse,
    private readonly options: { isStream: boolean; hasFallback: boolean },
  ) {
    const controller = new AbortController();
    this.hangUp = controller.signal;
    if (options.isStream) this.pingTimer = setInterval(() => this.send([PING]), PING_INTERVAL_MS);
    const onClose = (): void => {
      clearInterval(this.pingTimer);
      controller.abort();
    };
    if (response.destroyed) onClose();
    else response.once('close', onClose);
  }

  /** Whether `finish` can send this body from the journal. A stream can be made from either form of an answer. */
  canReplay(body: Buffer): boolean {
    return this.options.isStream || isWholeMessage(body);
  }

  /** Call before each request to a provider. It discards what is left of an answer that failed. */
  beginAnswer(): void {
    this.heldEvents = [];
    if (this.sent === 'this answer') this.sent = 'a failed answer';
  }

  addEvent(event: AnthropicEvent): void {
    if (event.type === 'ping') return this.send([event]);
    const mayGoEarly = EARLY_EVENTS.has(event.type) && !this.options.hasFallback;
    if (mayGoEarly && this.heldEvents.length === 0 && this.sent !== 'a failed answer') {
      this.sent = 'this answer';
      this.send([event]);
    } else this.heldEvents.push(event);
  }

  /** Sends whatever the agent has not yet got of the answer in `body`. Returns false if it cannot be delivered. */
  finish(body: Buffer): boolean {
    const { response } = this;
    clearInterval(this.pingTimer);
    // After part of a failed answer, the agent has to ask again. It then gets this answer from the journal.
    if (this.sent === 'a failed answer') response.destroy();
    if (response.destroyed) return false;
    if (!this.options.isStream) response.writeHead(200, { 'content-type': 'application/json' }).write(body);
    else if (this.sent === 'this answer') this.send(this.heldEvents);
    else if (isWholeMessage(body)) this.send(toMessageEvents(body.toString()));
    else this.write(body);
    response.end();
    return true;
  }

  /** Passes the provider's error on as it came, because Claude Code recovers from some errors by their wording. */
  fail({ code, message, details: { response: providerError } }: Failure): void {
    const { response } = this;
    clearInterval(this.pingTimer);
    if (!providerError) return sendError(response, STATUS_BY_FAILURE[code] ?? 403, message);
    const { status, headers, body } = providerError;
    if (response.headersSent) {
      response.end(formatEvent({ type: 'error', data: body }));
      return;
    }
    const forwardedHeaders = Object.entries(headers).filter(([name]) => ERROR_HEADERS.test(name));
    response
      .writeHead(status, { 'content-type': 'application/json', ...Object.fromEntries(forwardedHeaders) })
      .end(body);
  }

  private send(events: AnthropicEvent[]): void {
    this.write(events.map(formatEvent).join(''));
  }

  private write(chunk: string | Buffer): void {
    if (!this.response.headersSent) this.response.writeHead(200, { 'content-type': 'text/event-stream' });
    this.response.write(chunk);
  }
}
