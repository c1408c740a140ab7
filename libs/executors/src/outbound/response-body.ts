import type { IncomingMessage } from 'node:http';
import { type Readable, type Transform, pipeline } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Failure, type Json, LIMITS, formatBytes, findJsonError, parseJson } from '#contracts';
import type { Mask } from '../secrets/mask.js';

const JSON_CONTENT_TYPE = /^[^;]*[/+]json\s*(;|$)/i;
const DECOMPRESSORS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

function decompress(response: IncomingMessage): Readable {
  const encoding = response.headers['content-encoding']?.trim().toLowerCase() ?? 'identity';
  if (encoding === 'identity') return response;
  const createDecompressor = DECOMPRESSORS.get(encoding);
  if (!createDecompressor)
    throw new Failure('http_error', 'the response is compressed in a way that was not asked for', {
      permanent: true,
    });
  // `pipeline` passes an error in either stream on to the one that it returns, so the callback has nothing to do.
  return pipeline(response, createDecompressor(), () => undefined);
}

/** A UTF-16 byte order mark takes precedence over the Content-Type header. The default is UTF-8. */
function detectCharset(bytes: Buffer, contentType: string): string {
  const byteOrderMark = bytes.toString('hex', 0, 2);
  if (byteOrderMark === 'fffe') return 'utf-16le';
  if (byteOrderMark === 'feff') return 'utf-16be';
  try {
    return new TextDecoder(/charset="?([\w-]+)/i.exec(contentType)?.[1]).encoding;
  } catch {
    return 'utf-8';
  }
}

/**
 * Reads a response's body, and masks the secrets in it. The body is parsed if its content type is JSON and it is valid,
 * and is otherwise returned as text. The size limit applies to the decompressed bytes.
 */
export async function readResponseBody(response: IncomingMessage, mask: Mask): Promise<Json> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of decompress(response)) {
    size += Buffer.byteLength(chunk);
    if (size > LIMITS.outputBytes)
      throw new Failure('limit_exceeded', `the response is larger than ${formatBytes(LIMITS.outputBytes)}`);
    chunks.push(chunk);
  }
  const bytes = Buffer.concat(chunks);
  const contentType = response.headers['content-type'] ?? '';
  const text = new TextDecoder(detectCharset(bytes, contentType)).decode(bytes);
  try {
    const value = JSON_CONTENT_TYPE.test(contentType) ? parseJson(text) : text;
    return mask.json(findJsonError(value, Infinity) ? text : value);
  } catch {
    return mask.text(text);
  }
}
