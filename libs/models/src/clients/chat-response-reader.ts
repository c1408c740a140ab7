import { Failure, parseJson } from '#contracts';
import { EventDecoder } from '../http/event-decoder.js';
import { sanitizeProviderMessage, streamFailure } from '../http/provider-errors.js';
import { type Endpoint, checkAnswerSize } from '../http/provider-request.js';
import { ChatAnswerBuilder } from './chat-answer-builder.js';
import { type ChatChunk, type ChatUsage, chunkSchema } from './chat-chunk.js';

/** llama.cpp's builds of 2025 send an error in a field of its own, `error:`, in place of `data:`. */
const ERROR_FIELD = /^error:\s*/;
const ERROR_KEY = /"error"\s*:/;

function tryParseChunk(data: string): ChatChunk | undefined {
  try {
    return chunkSchema.parse(parseJson(data));
  } catch {
    return undefined;
  }
}

/**
 * Reads the body of a Chat Completions response, for `completeChat`. The body is a stream of events, or one JSON
 * object if the server does not stream. `push` and `end` throw if it holds an error or cannot be read.
 */
export class ChatResponseReader {
  readonly answer: ChatAnswerBuilder;
  finishReason: string | undefined;
  usage: ChatUsage | undefined;
  /** Whether the server has marked the end of the response, with `[DONE]` or by sending it as one object. */
  isDone = false;
  /** Whether the server sent an error before any output. Such a request is not billed. */
  wasRejected = false;
  private format: 'unknown' | 'events' | 'json' = 'unknown';
  private readonly decoder = new EventDecoder((data, type) => this.readEvent(data, type));
  private readonly jsonBytes: Buffer[] = [];
  private jsonSize = 0;
  private hasDeltas = false;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly onText: (text: string) => void,
  ) {
    this.answer = new ChatAnswerBuilder(endpoint.name);
  }

  push(bytes: Buffer): void {
    if (this.format === 'unknown') {
      // Servers mislabel their responses, so the first character decides, and not the content type.
      const start = bytes.toString().trimStart();
      if (start) this.format = start.startsWith('{') ? 'json' : 'events';
    }
    if (this.format === 'json') {
      this.jsonSize += bytes.length;
      checkAnswerSize(this.endpoint.name, this.jsonSize);
      this.jsonBytes.push(bytes);
    } else {
      this.decoder.push(bytes);
    }
  }

  end(): void {
    if (this.format === 'json') return this.readJsonBody(Buffer.concat(this.jsonBytes).toString().trim());
    this.decoder.end();
    this.checkStrayText();
  }

  /**
   * Whether the response has reached its end, judging without a finish reason. `[DONE]` alone does not show that, as a
   * gateway may add it to a stream that broke off. Usage comes from the model's own server, which sends it last.
   */
  get isWhole(): boolean {
    return this.isDone && (this.format === 'json' || this.usage !== undefined);
  }

  private readJsonBody(body: string): void {
    const chunk = tryParseChunk(body);
    if (!chunk?.choices && (chunk || ERROR_KEY.test(body))) throw this.toFailure(body);
    // A body that is not valid JSON has broken off.
    if (!chunk) return;
    this.readChunk(chunk, body);
    this.isDone = true;
  }

  private readEvent(data: string, type: string | undefined): void {
    if (type === 'error') throw this.toFailure(data);
    if (type === 'ping') return;
    if (data === '[DONE]') {
      this.checkStrayText();
      this.isDone = true;
      return;
    }
    const chunk = tryParseChunk(data);
    if (chunk) return this.readChunk(chunk, data);
    const { name, provider } = this.endpoint;
    throw new Failure(
      'provider_error',
      `${name} sent what cannot be read: ${sanitizeProviderMessage(provider, data)}`,
    );
  }

  private readChunk({ choices, usage, x_groq, error, object }: ChatChunk, data: string): void {
    const choice = choices?.[0];
    this.usage = [usage, choice?.usage, x_groq?.usage].find((each) => each?.prompt_tokens) ?? this.usage;
    if (error || object === 'error') throw this.toFailure(data);
    if (x_groq?.error) throw this.toFailure(JSON.stringify({ error: x_groq.error }));
    if (!choice) return;
    const { answer } = this;
    const sizeBefore = answer.size;
    this.finishReason = choice.finish_reason || this.finishReason;
    let newText = choice.delta ? answer.add(choice.delta) : '';
    this.hasDeltas ||= answer.size > sizeBefore;
    // Beside deltas, a message only repeats them.
    if (choice.message && !this.hasDeltas) newText = answer.addMessage(choice.message);
    if (newText) this.onText(newText);
  }

  /** Throws if the lines that were not part of any event hold an error, or a web page. */
  private checkStrayText(): void {
    const { strayText } = this.decoder;
    const { name, provider } = this.endpoint;
    if (this.answer.size === 0 && /^\s*<(!doctype )?html/i.test(strayText)) {
      this.wasRejected = true;
      throw new Failure(
        'provider_rejected',
        `${name} answered with a web page, such as a sign-in form; check ${provider.urlSetting}`,
      );
    }
    if (ERROR_FIELD.test(strayText) || (this.finishReason === undefined && ERROR_KEY.test(strayText)))
      throw this.toFailure(strayText.replace(ERROR_FIELD, ''));
  }

  private toFailure(errorBody: string): Failure {
    this.wasRejected = this.answer.size === 0 && !this.usage;
    return streamFailure(this.endpoint.name, this.endpoint.provider, errorBody);
  }
}
