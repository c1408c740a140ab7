import { FrameDecoder, LIMITS } from '#contracts';

/** Splits server-sent events into their data. */
export class EventDecoder {
  /** The start of what was no event: some servers answer a request for a stream with an error in plain JSON. */
  stray = '';
  private readonly lines = new FrameDecoder();
  private data: string | undefined;

  constructor(private readonly take: (data: string) => void) {}

  push(chunk: Buffer): void {
    for (const line of this.lines.push(chunk)) {
      if (line.startsWith('data:')) {
        const more = line.slice('data:'.length).trim();
        this.data = this.data === undefined ? more : `${this.data}\n${more}`;
        if (this.data.length > LIMITS.ipcMessageBytes) throw new Error('an event of its stream does not end');
      } else if (line === '' || line === '\r') {
        const { data } = this;
        this.data = undefined;
        if (data) this.take(data);
      } else if (this.stray.length < 10_000) {
        this.stray += line;
      }
    }
  }

  /** Takes a last event that lacks its blank line. */
  end(): void {
    this.push(Buffer.from('\n\n'));
  }
}
