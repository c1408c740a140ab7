import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type Json, messageOf, parseJson } from '#contracts';
import { decodeText } from '#language';

/** Stands in for a body that is not JSON, so that each route can refuse it under its own error code. */
export class MalformedBody {
  constructor(readonly reason: string) {}
}

function parseBody(bytes: Uint8Array): Json | MalformedBody | undefined {
  const { text, fault } = decodeText(bytes);
  if (fault) return new MalformedBody(`the body is not valid Unicode text, in line ${fault.line}`);
  try {
    return text.trim() === '' ? undefined : parseJson(text);
  } catch (error) {
    return new MalformedBody(`the body is not valid JSON (${messageOf(error)})`);
  }
}

const rawBodies = new WeakMap<FastifyRequest, Buffer>();

/** As it was sent, which is what a signature is made over. */
export function rawBodyOf(request: FastifyRequest): Buffer {
  return rawBodies.get(request) ?? Buffer.alloc(0);
}

export function registerBodyParsers(fastify: FastifyInstance): void {
  fastify.removeAllContentTypeParsers();
  // Git's requests are streamed to git, which has its own limit.
  fastify.addContentTypeParser(
    ['application/x-git-upload-pack-request', 'application/x-git-receive-pack-request'],
    (_request, _stream, done) => done(null),
  );
  // Whatever type it claims, a body is JSON: `curl -d` calls it a form.
  fastify.addContentTypeParser('*', { parseAs: 'buffer' }, (request, bytes: Buffer, done) => {
    rawBodies.set(request, bytes);
    done(null, parseBody(bytes));
  });
}
