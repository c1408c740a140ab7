import { EventEmitter, once } from 'node:events';
import { type ServerResponse, createServer } from 'node:http';
import { json } from 'node:stream/consumers';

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
export class AnthropicServer {
  url = '';
  /** The requests that no test has taken with `next`. */
  readonly waiting: MessageCall[] = [];
  private readonly arrivals = new EventEmitter();
  private readonly server = createServer((request, response) => {
    json(request).then(
      (body) => this.arrivals.emit('call', this.waiting.push(new MessageCall(Object(body), response))),
      () => response.destroy(),
    );
  });

  async start(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${Object(this.server.address()).port}/v1`;
    return this;
  }

  stop(): void {
    this.server.close().closeAllConnections();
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
