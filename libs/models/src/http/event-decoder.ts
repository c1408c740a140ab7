import { StringDecoder } from 'node:string_decoder';
import { type ParseError, createParser } from 'eventsource-parser';
import { LIMITS, formatBytes } from '#contracts';

const NEWLINE = 0x0a;
const MAX_STRAY_LENGTH = 10_000;

function trimLines(data: string): string {
  if (!data.includes('\n')) return data.trim();
  return data
    .split('\n')
    .map((line) => line.trim())
    .join('\n');
}

/** Decodes a provider's stream of server-sent events for the model clients. */
export class EventDecoder {
  /**
   * The first lines of the body that are not in the event format, joined. Some servers answer a request for a stream
   * with an error in plain JSON. Comments, such as keep-alives, are left out, so that the JSON can be parsed.
   */
  strayText = '';
  private readonly utf8 = new StringDecoder();
  private readonly parser = createParser({
    maxBufferSize: LIMITS.ipcMessageBytes,
    onEvent: (event) => {
      const data = trimLines(event.data);
      if (data) this.onData(data, event.event);
    },
    onError: (error) => this.onParseError(error),
  });
  private unfinishedLineBytes = 0;

  /** `onData` is called with each event's data, every line trimmed, and its type. Events with no data are skipped. */
  constructor(private readonly onData: (data: string, type: string | undefined) => void) {}

  /** Throws if a line or an event exceeds the size limit, and passes on any error that `onData` throws. */
  push(chunk: Buffer): void {
    this.checkLineSize(chunk);
    this.parser.feed(this.utf8.write(chunk));
  }

  /** Call at the end of the body, to deliver a last event that lacks its blank line. */
  end(): void {
    this.push(Buffer.from('\n\n'));
  }

  /** The parser's own limit counts characters, not bytes, and does not tell a long line from a long event. */
  private checkLineSize(chunk: Buffer): void {
    const lineStart = chunk.lastIndexOf(NEWLINE) + 1;
    if (lineStart > 0) this.unfinishedLineBytes = 0;
    this.unfinishedLineBytes += chunk.length - lineStart;
    if (this.unfinishedLineBytes > LIMITS.ipcMessageBytes)
      throw new Error(`a message is larger than ${formatBytes(LIMITS.ipcMessageBytes)}`);
  }

  private onParseError({ type, line = '' }: ParseError): void {
    if (type === 'max-buffer-size-exceeded') throw new Error('an event of its stream does not end');
    if (type === 'unknown-field' && this.strayText.length < MAX_STRAY_LENGTH) this.strayText += line;
  }
}
