// `TextEncoder` and `TextDecoder` of the Encoding Standard, and `atob` and `btoa` of the HTML Standard.

import type { DecoderSettings } from '../host-functions.js';
import { callHost } from './host.js';
import { requireArguments, setTag, toText, toWellFormedText } from './web-idl.js';

/** Long input goes to the host in pieces of this length. It is a multiple of 3 and of 4, as Base64 needs. */
const CHUNK_LENGTH = 12 * 1024;

function convertInChunks(text: string, conversion: 'toBase64' | 'fromBase64'): string {
  const parts: string[] = [];
  for (let start = 0; start < text.length; start += CHUNK_LENGTH)
    parts.push(callHost(conversion, text.slice(start, start + CHUNK_LENGTH)));
  return parts.join('');
}

export function btoa(...args: unknown[]): string {
  requireArguments('btoa', args, 1);
  const binary = toText(args[0]);
  if (/[\u0100-\uFFFF]/.test(binary)) {
    throw new DOMException(
      'btoa takes only characters up to U+00FF; convert other text to bytes with TextEncoder first',
      'InvalidCharacterError',
    );
  }
  return convertInChunks(binary, 'toBase64');
}

export function atob(...args: unknown[]): string {
  requireArguments('atob', args, 1);
  const padded = toText(args[0]).replaceAll(/[\t\n\f\r ]+/g, '');
  const padding = padded.length % 4 === 0 ? (/=+$/.exec(padded.slice(-2))?.[0] ?? '') : '';
  const base64 = padded.slice(0, padded.length - padding.length);
  if (base64.length % 4 === 1 || /[^A-Za-z0-9+/]/.test(base64))
    throw new DOMException('atob was given text that is not Base64', 'InvalidCharacterError');
  return convertInChunks(base64, 'fromBase64');
}

export class TextEncoder {
  get encoding(): string {
    return 'utf-8';
  }

  encode(input: unknown = ''): Uint8Array {
    // This gives one character for each byte of UTF-8.
    const binary = unescape(encodeURIComponent(toWellFormedText(input)));
    const bytes = new Uint8Array(binary.length);
    for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
    return bytes;
  }

  encodeInto(source: unknown, destination: unknown): { read: number; written: number } {
    if (!(destination instanceof Uint8Array)) throw new TypeError('encodeInto writes to a Uint8Array');
    // A code unit takes at least one byte. One more is read, so that a surrogate pair is not cut before it is measured.
    const bytes = this.encode(toText(source).slice(0, destination.length + 1));
    let written = Math.min(bytes.length, destination.length);
    while (isContinuationByte(bytes[written] ?? 0)) written--;
    destination.set(bytes.subarray(0, written));
    let read = 0;
    // A character of four bytes is two code units.
    for (const byte of bytes.subarray(0, written))
      if (!isContinuationByte(byte)) read += byte >= 0xf0 ? 2 : 1;
    return { read, written };
  }
}
setTag(TextEncoder, 'TextEncoder');

function isContinuationByte(byte: number): boolean {
  return byte >> 6 === 0b10;
}

function bytesOf(input: unknown): Uint8Array {
  if (ArrayBuffer.isView(input)) return new Uint8Array(input.buffer, input.byteOffset, input.byteLength);
  if (input instanceof ArrayBuffer || input instanceof SharedArrayBuffer) return new Uint8Array(input);
  throw new TypeError('decode takes an ArrayBuffer, a typed array or a DataView');
}

let lastDecoderId = 0;

export class TextDecoder {
  readonly #settings: DecoderSettings;

  constructor(label: unknown = 'utf-8', options?: { fatal?: unknown; ignoreBOM?: unknown } | null) {
    this.#settings = {
      id: ++lastDecoderId,
      encoding: callHost('encodingOfLabel', toText(label)),
      fatal: Boolean(options?.fatal),
      ignoreBOM: Boolean(options?.ignoreBOM),
    };
  }

  get encoding(): string {
    return this.#settings.encoding;
  }

  get fatal(): boolean {
    return this.#settings.fatal;
  }

  get ignoreBOM(): boolean {
    return this.#settings.ignoreBOM;
  }

  decode(input: unknown = new Uint8Array(), options?: { stream?: unknown } | null): string {
    const bytes = bytesOf(input);
    const parts: string[] = [];
    // Empty input also makes one call, which may end a stream.
    for (let start = 0; start === 0 || start < bytes.length; start += CHUNK_LENGTH) {
      const end = start + CHUNK_LENGTH;
      const binary: string = Reflect.apply(String.fromCharCode, undefined, bytes.subarray(start, end));
      parts.push(callHost('decode', this.#settings, binary, end >= bytes.length && !options?.stream));
    }
    return parts.join('');
  }
}
setTag(TextDecoder, 'TextDecoder');
