import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type Json, messageOf, parseJson } from '#contracts';
import { decodeText } from '#language';

/** Replaces a body that is not valid JSON, so that `parseRequest` can reject it with the route's own error code. */
export class MalformedBody {
  constructor(readonly reason: string) {}
}

function parseBody(bytes: Uint8Array): Json | MalformedBody | undefined {
  const { text, error: decodeError } = decodeText(bytes);
  if (decodeError)
    return new MalformedBody(`the body is not valid Unicode text, in line ${decodeError.line}`);
  try {
    return text.trim() === '' ? undefined : parseJson(text);
  } catch (error) {
    return new MalformedBody(`the body is not valid JSON (${messageOf(error)})`);
  }
}

const rawBodies = new WeakMap<FastifyRequest, Buffer>();

/** Returns the body's bytes exactly as they were sent, which is what a webhook's signature covers. */
export function rawBodyOf(request: FastifyRequest): Buffer {
  return rawBodies.get(request) ?? Buffer.alloc(0);
}

export function registerBodyParsers(fastify: FastifyInstance): void {
  fastify.removeAllContentTypeParsers();
  // Git's requests are streamed to git, which has its own size limit.
  fastify.addContentTypeParser(
    ['application/x-git-upload-pack-request', 'application/x-git-receive-pack-request'],
    (_request, _stream, done) => done(null),
  );
  // Every other body is parsed as JSON whatever its content type, because `curl -d` labels JSON as a form.
  fastify.addContentTypeParser('*', { parseAs: 'buffer' }, (request, bytes: Buffer, done) => {
    rawBodies.set(request, bytes);
    done(null, parseBody(bytes));
  });
}
