import type { ServerResponse } from 'node:http';
import { type JsonObject, hashOf } from '#contracts';
import { LoopbackApi } from './loopback-api.js';

interface MessagesBody {
  model: string;
  tools?: JsonObject[];
  system?: JsonObject[];
  messages: { role: string; content: JsonObject[] }[];
}

// Anthropic's published rules, and its prices in USD per million tokens, for Claude Sonnet 4.5.
const MAX_BREAKPOINTS = 4;
const LOOKBACK_BLOCKS = 20;
const MIN_CACHED_TOKENS = 1024;
const PRICES = { input: 3, write: 3.75, read: 0.3, output: 15 };
const OUTPUT_TOKENS = 50;

interface Bill {
  input: number;
  write: number;
  read: number;
  usd: number;
}

/** Returns the prompt up to each of its blocks, in the order in which it is cached. Four characters are a token. */
function prefixesOf({ model, tools = [], system = [], messages }: MessagesBody) {
  let hash = model;
  let tokens = 0;
  const blocks = [...tools, ...system, ...messages.flatMap(({ content }) => content)];
  return blocks.map(({ cache_control, ...block }) => {
    hash = hashOf([hash, block]);
    tokens += Math.ceil(JSON.stringify(block).length / 4);
    return { hash, tokens, isBreakpoint: Boolean(cache_control), isThinking: block['type'] === 'thinking' };
  });
}

/** Returns the events that stream one block of an answer. */
function eventsOf(block: JsonObject, index: number): object[] {
  const { type, text = '', thinking = '', signature = '', input = {} } = block;
  const start = (empty: object): object => ({
    type: 'content_block_start',
    index,
    content_block: { ...block, ...empty },
  });
  const delta = (fields: object): object => ({ type: 'content_block_delta', index, delta: fields });
  const stop = { type: 'content_block_stop', index };
  if (type === 'text') return [start({ text: '' }), delta({ type: 'text_delta', text }), stop];
  if (type === 'tool_use')
    return [
      start({ input: {} }),
      delta({ type: 'input_json_delta', partial_json: JSON.stringify(input) }),
      stop,
    ];
  return [
    start({ thinking: '' }),
    delta({ type: 'thinking_delta', thinking }),
    delta({ type: 'signature_delta', signature }),
    stop,
  ];
}

/** Anthropic's Messages API on loopback. It keeps a prompt cache, whose entries never expire, and bills each request. */
export class BillingServer extends LoopbackApi {
  readonly bills: Bill[] = [];
  /** Gives the content of the answer, or an HTTP status to refuse with. `step` counts the earlier answers. */
  reply: (step: number) => JsonObject[] | number | Promise<JsonObject[]> = () => [
    { type: 'text', text: 'Done' },
  ];
  private readonly cache = new Set<string>();

  protected receive(body: MessagesBody, response: ServerResponse): void {
    this.answer(body, response).catch(() => response.destroy());
  }

  private async answer(body: MessagesBody, response: ServerResponse): Promise<void> {
    const prefixes = prefixesOf(body);
    const breakpoints = prefixes.filter(({ isBreakpoint }) => isBreakpoint);
    const reachable = prefixes.filter((_prefix, index) =>
      prefixes.slice(index, index + LOOKBACK_BLOCKS).some(({ isBreakpoint }) => isBreakpoint),
    );
    const read = reachable.findLast(({ hash }) => this.cache.has(hash))?.tokens ?? 0;
    const isValid =
      breakpoints.length <= MAX_BREAKPOINTS && !breakpoints.some(({ isThinking }) => isThinking);
    const content = isValid
      ? await this.reply(body.messages.filter(({ role }) => role === 'assistant').length)
      : 400;
    if (typeof content === 'number') {
      response
        .writeHead(content)
        .end(JSON.stringify({ type: 'error', error: { type: 'api_error', message: 'No' } }));
      return;
    }

    // An entry can be read only once the answer that writes it has begun.
    const entries = breakpoints.filter(({ tokens }) => tokens >= MIN_CACHED_TOKENS);
    for (const { hash } of entries) this.cache.add(hash);
    const write = (entries.at(-1)?.tokens ?? 0) - read;
    const input = (prefixes.at(-1)?.tokens ?? 0) - read - write;
    const usd =
      (input * PRICES.input + write * PRICES.write + read * PRICES.read + OUTPUT_TOKENS * PRICES.output) /
      1e6;
    this.bills.push({ input, write, read, usd });

    const usage = { input_tokens: input, cache_creation_input_tokens: write, cache_read_input_tokens: read };
    const stop_reason = content.some(({ type }) => type === 'tool_use') ? 'tool_use' : 'end_turn';
    const events = [
      { type: 'message_start', message: { usage } },
      ...content.flatMap(eventsOf),
      { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: OUTPUT_TOKENS } },
      { type: 'message_stop' },
    ];
    response
      .writeHead(200, { 'content-type': 'text/event-stream' })
      .end(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''));
  }
}
