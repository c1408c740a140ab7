import type { IncomingHttpHeaders } from 'node:http';
import { fastifyCookie } from '@fastify/cookie';
import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  SetMetadata,
  applyDecorators,
} from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { ApiBearerAuth, ApiExtension } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import { type AccessScope, PinrunError } from '#contracts';
import { Tokens } from '#host';
import { type Identity, requireScope } from '#orchestrator';

export const TOKEN_COOKIE = 'pinrun_token';
const ACCESS_METADATA_KEY = 'pinrun:access';

/** Allows a route for callers that have any one of these scopes. The service behind the route may require more. */
export function RequiresScope(...anyOf: [AccessScope, ...AccessScope[]]): MethodDecorator & ClassDecorator {
  return applyDecorators(
    SetMetadata(ACCESS_METADATA_KEY, anyOf),
    ApiBearerAuth(),
    ApiExtension('x-scopes', anyOf),
  );
}

/** Marks a route as needing no token. */
export const Public = SetMetadata(ACCESS_METADATA_KEY, 'public');

/** Finds the token in a Bearer header, in Basic credentials (which is how git sends it), or in the console's cookie. */
function extractToken({ authorization = '', cookie = '' }: IncomingHttpHeaders): string | undefined {
  const [, scheme, value = ''] = /^(bearer|basic) +(\S+)$/i.exec(authorization) ?? [];
  if (scheme === undefined) return fastifyCookie.parse(cookie)[TOKEN_COOKIE] || undefined;
  if (scheme.toLowerCase() === 'bearer') return value;
  // The token is the password, or the user name if the password is empty.
  return Buffer.from(value, 'base64').toString().split(':').findLast(Boolean);
}

/** Returns the sender's identity, or undefined if a login is required and the request has no valid token. */
export function identify(headers: IncomingHttpHeaders, tokens: Tokens): Identity | undefined {
  return tokens.identify(extractToken(headers));
}

/** Like `identify`, but throws if there is no identity. */
export function authenticate(headers: IncomingHttpHeaders, tokens: Tokens): Identity {
  const identity = identify(headers, tokens);
  if (identity) return identity;
  const reason =
    extractToken(headers) === undefined ? 'This server needs a token' : 'This token is unknown or revoked';
  throw new PinrunError(
    'UNAUTHENTICATED',
    `${reason}; send one from "pinrun token create" as a Bearer token, as git's password, or in PINRUN_TOKEN.`,
  );
}

const identities = new WeakMap<FastifyRequest, Identity>();

/** Returns the identity that `AccessGuard` found for a request. There is none on a public route, or after a refusal. */
export function findIdentityOf(request: FastifyRequest): Identity | undefined {
  return identities.get(request);
}

/** Like `findIdentityOf`, but throws if there is no identity. */
export function identityOf(request: FastifyRequest): Identity {
  const identity = findIdentityOf(request);
  if (!identity) throw new Error(`${request.routeOptions.url} is public, and so has no identity`);
  return identity;
}

/**
 * The global guard that authenticates each request and checks its scopes. A route that has neither `@RequiresScope` nor
 * `@Public` fails, so that none is left open by mistake.
 */
@Injectable()
export class AccessGuard implements CanActivate {
  constructor(
    private readonly reflector: Reflector,
    private readonly tokens: Tokens,
  ) {}

  canActivate(context: ExecutionContext): boolean {
    const access = this.reflector.getAllAndOverride<AccessScope[] | 'public' | undefined>(
      ACCESS_METADATA_KEY,
      [context.getHandler(), context.getClass()],
    );
    if (access === 'public') return true;
    if (!access) throw new Error(`${context.getHandler().name} declares no access`);
    const request = context.switchToHttp().getRequest<FastifyRequest>();
    const identity = authenticate(request.headers, this.tokens);
    requireScope(identity, access);
    identities.set(request, identity);
    return true;
  }
}
