import { type ExecutionContext, createParamDecorator } from '@nestjs/common';
import { ApiHeader } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { invalidFieldsError } from '#contracts';
import type { Caller, Identity } from '#orchestrator';
import { identityOf } from './access.js';

const MAX_HEADER_LENGTH = 255;

function readHeader(request: FastifyRequest, name: string): string | undefined {
  const value = request.headers[name.toLowerCase()]?.toString() || undefined;
  if (value === undefined || value.length <= MAX_HEADER_LENGTH) return value;
  throw invalidFieldsError('REQUEST_INVALID', [
    { field: name, code: 'invalid', message: `${name} may be at most ${MAX_HEADER_LENGTH} characters long` },
  ]);
}

/** Injects the request's `Caller` into a parameter of a route that is not public. */
export const CurrentCaller = createParamDecorator((_data: unknown, context: ExecutionContext): Caller => {
  const request = context.switchToHttp().getRequest<FastifyRequest>();
  return {
    identity: identityOf(request),
    correlationId: readHeader(request, 'X-Request-Id'),
    idempotencyKey: readHeader(request, 'Idempotency-Key'),
  };
});

/** Like `CurrentCaller`, for a route that takes no ids in its headers. */
export const CurrentIdentity = createParamDecorator((_data: unknown, context: ExecutionContext): Identity =>
  identityOf(context.switchToHttp().getRequest<FastifyRequest>()),
);

export const ApiIdempotencyKeyHeader = ApiHeader({
  name: 'Idempotency-Key',
  required: false,
  description: 'Makes a repeated request harmless.',
});
export const ApiRequestIdHeader = ApiHeader({
  name: 'X-Request-Id',
  required: false,
  description: "Becomes the run's `correlation_id`.",
});
