import { LIMITS, formatBytes } from './limits.js';

const NEWLINE = 0x0a;

/** Encodes a message between host and worker as one line of JSON. */
export function encodeFrame(message: object): string {
  return `${JSON.stringify(message)}\n`;
}

/**
 * Splits a byte stream into lines, one message each. The host and the worker use it to read their socket. Only whole
 * lines are decoded, so a character that spans two chunks stays intact.
 */
export class FrameDecoder {
  private parts: Buffer[] = [];
  private size = 0;

  constructor(private readonly maxBytes: number = LIMITS.ipcMessageBytes) {}

  /** Yields each line that the chunk completes. Throws as soon as a line exceeds `maxBytes`. */
  *push(chunk: Buffer): Generator<string> {
    for (let rest = chunk; rest.length > 0;) {
      const end = rest.indexOf(NEWLINE);
      const part = end < 0 ? rest : rest.subarray(0, end);
      this.size += part.length;
      if (this.size > this.maxBytes)
        throw new Error(`a message is larger than ${formatBytes(this.maxBytes)}`);
      this.parts.push(part);
      if (end < 0) return;
      const line = Buffer.concat(this.parts).toString();
      this.parts = [];
      this.size = 0;
      rest = rest.subarray(end + 1);
      yield line;
    }
  }
}
