import { StringDecoder } from 'node:string_decoder';
import { LIMITS } from '#contracts';
import type { Mask } from '../secrets/mask.js';

/** The head and the tail of a stream may each fill half of the log. */
const HALF_LOG_BYTES = LIMITS.logBytes / 2;
const RECENT_TEXT_LENGTH = 4000;
/** Matches a line that may be wrapped base64 or hex. An encoded secret in such a line can continue on the next. */
const WRAPPED_ENCODING_LINE = /^[\w+/-]{32,}\r?$/;

/**
 * Turns a program's stdout or stderr into log lines with secrets masked, for `runWithLogging`. The head of the stream
 * is logged as it arrives, and the tail when the stream ends. If the stream is too long, its middle is dropped.
 */
export class LogStream {
  /** The end of the text that has been logged, for use in an error message. */
  recentText = '';
  private readonly decoder = new StringDecoder();
  private remainingHeadBytes = HALF_LOG_BYTES;
  /** Text of the head that cannot be logged yet, because a line or a secret may continue in the next chunk. */
  private pending = '';
  private readonly tail: Buffer[] = [];
  private tailBytes = 0;
  private droppedBytes = 0;

  constructor(
    private readonly mask: Mask,
    private readonly log: (lines: string[]) => void,
  ) {}

  push(chunk: Buffer): void {
    const head = chunk.subarray(0, this.remainingHeadBytes);
    this.remainingHeadBytes -= head.length;
    if (head.length > 0) this.pushHead(head);
    if (head.length < chunk.length) this.pushTail(chunk.subarray(head.length));
  }

  end(): void {
    const tail = Buffer.concat(this.tail);
    const { mask } = this;
    const fitsInLog = this.droppedBytes === 0 && tail.length <= HALF_LOG_BYTES;
    if (fitsInLog) return this.emit(mask.text(this.pending + this.decoder.end(tail)));

    // The cut may split a secret, and the mask would recognise neither half. So the text on both sides of the cut is
    // dropped too, as far as a secret could extend. The cut may also split a character, which decodes as U+FFFD.
    const beforeCut = mask.text(this.pending);
    const afterCut = mask
      .text(tail.toString('utf8', tail.length - HALF_LOG_BYTES))
      .replace(/^\uFFFD+/, '')
      .slice(mask.maxMatchLength);
    this.emit(beforeCut.slice(0, Math.max(0, beforeCut.length - mask.maxMatchLength)));
    const omittedBytes = this.droppedBytes + tail.length - HALF_LOG_BYTES;
    this.log([`[the log is cut here: about ${omittedBytes} bytes are left out]`]);
    this.emit(afterCut);
  }

  private pushHead(bytes: Buffer): void {
    const text = this.decoder.write(bytes);
    this.pending += text;
    if (!text.includes('\n')) return;
    const lines = this.pending.split('\n');
    // The last line is incomplete. Wrapped lines just before it wait too, so that they are all masked together.
    let readyCount = lines.length - 1;
    const hasSecrets = this.mask.maxMatchLength > 0;
    if (hasSecrets) while (WRAPPED_ENCODING_LINE.test(lines[readyCount - 1] ?? '')) readyCount--;
    this.pending = lines.slice(readyCount).join('\n');
    if (readyCount > 0) this.emit(this.mask.text(`${lines.slice(0, readyCount).join('\n')}\n`));
  }

  /** Adds a chunk to the tail, and drops the oldest chunks while the rest still fill the tail's half of the log. */
  private pushTail(bytes: Buffer): void {
    this.tail.push(bytes);
    this.tailBytes += bytes.length;
    let oldest = this.tail[0];
    while (oldest && this.tailBytes - oldest.length >= HALF_LOG_BYTES) {
      this.tail.shift();
      this.tailBytes -= oldest.length;
      this.droppedBytes += oldest.length;
      oldest = this.tail[0];
    }
  }

  private emit(text: string): void {
    if (text === '') return;
    this.recentText = (this.recentText + text).slice(-RECENT_TEXT_LENGTH);
    this.log(text.replace(/\r?\n$/, '').split(/\r?\n/));
  }
}
