import { type ExecutionContext, createParamDecorator } from '@nestjs/common';
import { ApiHeader } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { fieldsError } from '#contracts';
import type { Caller } from '#orchestrator';
import { identityOf } from './access.js';

const LONGEST_HEADER = 255;

function header(request: FastifyRequest, name: string): string | undefined {
  const value = request.headers[name.toLowerCase()]?.toString() || undefined;
  if (value === undefined || value.length <= LONGEST_HEADER) return value;
  throw fieldsError('REQUEST_INVALID', [
    { field: name, code: 'invalid', message: `${name} may be at most ${LONGEST_HEADER} characters long` },
  ]);
}

export const FromCaller = createParamDecorator((_data: unknown, context: ExecutionContext): Caller => {
  const request = context.switchToHttp().getRequest<FastifyRequest>();
  return {
    identity: identityOf(request),
    correlationId: header(request, 'X-Request-Id'),
    idempotencyKey: header(request, 'Idempotency-Key'),
  };
});

export const TakesIdempotencyKey = ApiHeader({
  name: 'Idempotency-Key',
  required: false,
  description: 'Makes a repeated request harmless.',
});
export const TakesRequestId = ApiHeader({
  name: 'X-Request-Id',
  required: false,
  description: "Becomes the run's `correlation_id`.",
});
