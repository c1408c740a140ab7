import { StringDecoder } from 'node:string_decoder';
import { Failure, LIMITS, formatBytes } from '#contracts';
import type { Mask } from '../secrets/mask.js';

const HALF = LIMITS.logBytes / 2;
const LAST_WORDS = 4000;
/** Perhaps a line of wrapped base64 or hex, in which a secret can go on into the next. */
const WRAPPED = /^[\w+/-]{32,}\r?$/;

/** All that a program writes to one descriptor, up to the limit on outputs. */
export class Capture {
  private readonly parts: Buffer[] = [];
  private size = 0;

  push(chunk: Buffer): void {
    this.size += chunk.length;
    // With room for a last newline, or an envelope.
    if (this.size > LIMITS.outputBytes + 16)
      throw new Failure(
        'limit_exceeded',
        `the output is larger than ${formatBytes(LIMITS.outputBytes)}; write it to a file`,
      );
    this.parts.push(chunk);
  }

  get text(): string {
    return Buffer.concat(this.parts).toString();
  }
}

/** Turns one stream into masked log lines: its start as it comes, its end when it has ended, and not its middle. */
export class LogStream {
  /** The end of what was logged. */
  lastWords = '';
  private readonly decoder = new StringDecoder();
  private room = HALF;
  private pending = '';
  private readonly tail: Buffer[] = [];
  private tailSize = 0;
  private dropped = 0;

  constructor(
    private readonly mask: Mask,
    private readonly log: (lines: string[]) => void,
  ) {}

  push(chunk: Buffer): void {
    const head = chunk.subarray(0, this.room);
    this.room -= head.length;
    if (head.length > 0) this.pushHead(head);
    if (head.length === chunk.length) return;
    this.tail.push(chunk.subarray(head.length));
    this.tailSize += chunk.length - head.length;
    for (let [first] = this.tail; first && this.tailSize - first.length >= HALF; [first] = this.tail) {
      this.tail.shift();
      this.tailSize -= first.length;
      this.dropped += first.length;
    }
  }

  end(): void {
    const tail = Buffer.concat(this.tail);
    const { mask } = this;
    if (this.dropped === 0 && tail.length <= HALF)
      return this.emit(mask.text(this.pending + this.decoder.end(tail)));
    const before = mask.text(this.pending);
    const after = mask
      .text(tail.toString('utf8', tail.length - HALF))
      .replace(/^\uFFFD+/, '')
      .slice(mask.reach);
    this.emit(before.slice(0, Math.max(0, before.length - mask.reach)));
    this.log([`[the log is cut here: about ${this.dropped + tail.length - HALF} bytes are left out]`]);
    this.emit(after);
  }

  private pushHead(bytes: Buffer): void {
    const text = this.decoder.write(bytes);
    this.pending += text;
    if (!text.includes('\n')) return;
    const lines = this.pending.split('\n');
    let whole = lines.length - 1;
    while (this.mask.reach > 0 && WRAPPED.test(lines[whole - 1] ?? '')) whole--;
    this.pending = lines.slice(whole).join('\n');
    if (whole > 0) this.emit(this.mask.text(`${lines.slice(0, whole).join('\n')}\n`));
  }

  private emit(text: string): void {
    if (text === '') return;
    this.lastWords = (this.lastWords + text).slice(-LAST_WORDS);
    this.log(text.replace(/\r?\n$/, '').split(/\r?\n/));
  }
}
