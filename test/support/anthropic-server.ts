import { EventEmitter, once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { LoopbackApi } from './loopback-api.js';

interface AnthropicEvent {
  type: string;
  [field: string]: unknown;
}

export function formatEvents(...events: AnthropicEvent[]): string {
  return events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join('');
}

/** One request in Anthropic's format, which the test answers when and how it likes. */
class MessageCall {
  /** Settles when the connection is gone: true if the answer had not ended by then. */
  readonly wasCut: Promise<boolean>;

  constructor(
    readonly body: { model: string },
    readonly response: ServerResponse,
  ) {
    this.wasCut = once(response, 'close').then(() => !response.writableEnded);
  }

  send(...events: AnthropicEvent[]): void {
    if (!this.response.headersSent) this.response.writeHead(200, { 'content-type': 'text/event-stream' });
    this.response.write(formatEvents(...events));
  }

  end(...events: AnthropicEvent[]): void {
    this.send(...events);
    this.response.end();
  }

  respond(status: number, body: string, headers: Record<string, string> = {}): void {
    this.response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(body);
  }
}

/** Anthropic's Messages API on loopback. It answers nothing by itself. */
export class AnthropicServer extends LoopbackApi {
  /** The requests that no test has taken with `next`. */
  readonly waiting: MessageCall[] = [];
  private readonly arrivals = new EventEmitter();

  protected receive(body: MessageCall['body'], response: ServerResponse): void {
    this.waiting.push(new MessageCall(body, response));
    this.arrivals.emit('call');
  }

  /** Takes the next request, once it has come. */
  async next(): Promise<MessageCall> {
    for (;;) {
      const call = this.waiting.shift();
      if (call) return call;
      await once(this.arrivals, 'call');
    }
  }
}
