import type { IncomingMessage } from 'node:http';
import { type Readable, type Transform, pipeline } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Failure, type Json, LIMITS, formatBytes, jsonFault, parseJson } from '#contracts';
import type { Mask } from '../secrets/mask.js';

const DECODERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

function decompressed(response: IncomingMessage): Readable {
  const encoding = response.headers['content-encoding']?.trim().toLowerCase() ?? 'identity';
  if (encoding === 'identity') return response;
  const decoder = DECODERS.get(encoding);
  if (!decoder)
    throw new Failure('http_error', 'the response is compressed in a way that was not asked for', {
      lasting: true,
    });
  // An error in either reaches the reader through the last.
  return pipeline(response, decoder(), () => undefined);
}

function charsetOf(bytes: Buffer, contentType: string): string {
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe' || mark === 'feff') return mark === 'fffe' ? 'utf-16le' : 'utf-16be';
  try {
    return new TextDecoder(/charset="?([\w-]+)/i.exec(contentType)?.[1]).encoding;
  } catch {
    return 'utf-8';
  }
}

/** Text, or JSON if it says that it is. The limit holds for what it unpacks to. */
export async function readBody(response: IncomingMessage, mask: Mask): Promise<Json> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of decompressed(response)) {
    size += Buffer.byteLength(part);
    if (size > LIMITS.outputBytes)
      throw new Failure('limit_exceeded', `the response is larger than ${formatBytes(LIMITS.outputBytes)}`);
    parts.push(part);
  }
  const bytes = Buffer.concat(parts);
  const type = response.headers['content-type'] ?? '';
  const text = new TextDecoder(charsetOf(bytes, type)).decode(bytes);
  try {
    const value = /^[^;]*[/+]json\s*(;|$)/i.test(type) ? parseJson(text) : text;
    return mask.json(jsonFault(value, Infinity) ? text : value);
  } catch {
    return mask.text(text);
  }
}
