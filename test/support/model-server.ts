import { EventEmitter, once } from 'node:events';
import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { LoopbackApi } from './loopback-api.js';

interface ChatBody {
  model: string;
  messages: { role: string; content: string }[];
  [other: string]: unknown;
}

const USAGE = { prompt_tokens: 100, completion_tokens: 10 };

/** One request in OpenAI's format, which the test answers when and how it likes. */
export class Call {
  /** Settles when the connection is gone: true if the answer had not ended by then. */
  readonly wasCut: Promise<boolean>;

  constructor(
    readonly body: ChatBody,
    readonly headers: IncomingHttpHeaders,
    readonly response: ServerResponse,
  ) {
    this.wasCut = once(response, 'close').then(() => !response.writableEnded);
  }

  get prompt(): string {
    return this.body.messages.findLast((message) => message.role === 'user')?.content ?? '';
  }

  stream(content: string): void {
    this.send({ choices: [{ index: 0, delta: { content } }] });
  }

  answer(
    content: string | object,
    { usage = USAGE, reason = 'stop' }: { usage?: object; reason?: string } = {},
  ): void {
    const text = typeof content === 'string' ? content : JSON.stringify(content);
    if (!this.body['stream']) {
      const choices = [{ index: 0, message: { role: 'assistant', content: text }, finish_reason: reason }];
      return void this.response
        .setHeader('content-type', 'application/json')
        .end(JSON.stringify({ choices, usage }));
    }
    this.stream(text);
    this.send({ choices: [{ index: 0, delta: {}, finish_reason: reason }], usage });
    this.response.end('data: [DONE]\n\n');
  }

  /** The results of the tool calls so far. */
  get results(): string[] {
    return this.body.messages.filter(({ role }) => role === 'tool').map(({ content }) => content);
  }

  callTools(...calls: [name: string, args: object | string][]): void {
    const tool_calls = calls.map(([name, args], index) => ({
      index,
      id: `call_${this.body.messages.length}_${index}`,
      type: 'function',
      function: { name, arguments: typeof args === 'string' ? args : JSON.stringify(args) },
    }));
    this.send({ choices: [{ index: 0, delta: { tool_calls } }] });
    this.answer('', { reason: 'tool_calls' });
  }

  refuse(status: number, message: string, headers: Record<string, string> = {}): void {
    this.response
      .writeHead(status, { 'content-type': 'application/json', ...headers })
      .end(JSON.stringify({ error: { message } }));
  }

  send(chunk: object): void {
    if (!this.response.headersSent) this.response.writeHead(200, { 'content-type': 'text/event-stream' });
    this.response.write(`data: ${JSON.stringify(chunk)}\n\n`);
  }
}

/** A model on loopback. It repeats the prompt in capitals, unless a test has taken the prompt over. */
export class ModelServer extends LoopbackApi {
  readonly calls: Call[] = [];
  private readonly scripts = new Map<string, (call: Call, count: number) => void>();
  private readonly arrivals = new EventEmitter().setMaxListeners(0);

  /** The variables that point a server's default model here. */
  get env(): Record<string, string> {
    return {
      OPENAI_API_KEY: 'sk-test-3f9a1c7e55b2d804',
      OPENAI_BASE_URL: this.url,
      PINRUN_MODEL: 'openai/gpt-4.1-mini',
    };
  }

  /** Takes over the prompts that start with `start`. `count` is 1 for the first of them. */
  on(start: string, script: (call: Call, count: number) => void): void {
    let count = 0;
    this.scripts.set(start, (call) => script(call, ++count));
  }

  /** Has the model call these tools, and then answer with their results as a JSON list. */
  useTools(start: string, ...calls: Parameters<Call['callTools']>): void {
    this.on(start, (call) =>
      call.results.length > 0 ? call.answer(call.results) : call.callTools(...calls),
    );
  }

  /** Leaves those prompts unanswered, for the test to answer. */
  hold(start: string): void {
    this.on(start, () => undefined);
  }

  callsOf(start: string): Call[] {
    return this.calls.filter((call) => call.prompt.startsWith(start));
  }

  /** The nth call whose prompt starts so, once it has come. */
  async call(start: string, nth = 1): Promise<Call> {
    for (;;) {
      const call = this.callsOf(start)[nth - 1];
      if (call) return call;
      await once(this.arrivals, 'call');
    }
  }

  protected receive(body: ChatBody, response: ServerResponse, headers: IncomingHttpHeaders): void {
    const call = new Call(body, headers, response);
    this.calls.push(call);
    const script = [...this.scripts].findLast(([start]) => call.prompt.startsWith(start))?.[1];
    if (script) script(call, 0);
    else call.answer(call.prompt.toUpperCase());
    this.arrivals.emit('call');
  }
}
