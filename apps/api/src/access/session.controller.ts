import type { CookieSerializeOptions } from '@fastify/cookie';
import { Body, Controller, Delete, Get, Post, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { SCOPES, type Session, type SignInBody, sessionSchema, signInBodySchema } from '#contracts';
import { Tokens } from '#host';
import { type Identity, hasScope } from '#orchestrator';
import { TOKEN_COOKIE, Public, authenticate, identify } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

const COOKIE_MAX_AGE_SECONDS = 30 * 86_400;

function cookieOptions({ request }: FastifyReply): CookieSerializeOptions {
  const { origin = '', 'x-forwarded-proto': forwardedProtocol } = request.headers;
  const secure = origin.startsWith('https:') || forwardedProtocol === 'https';
  return { path: '/', httpOnly: true, sameSite: 'strict', secure };
}

/** Signs the console in and out. The token is kept in an HttpOnly cookie, which the page's scripts cannot read. */
@ApiTags('Access')
@Public
@Controller('api/session')
export class SessionController {
  constructor(private readonly tokens: Tokens) {}

  @Get()
  @JsonEndpoint('Who the caller is', sessionSchema)
  getSession(@Req() request: FastifyRequest): Session {
    return this.session(identify(request.headers, this.tokens));
  }

  @Post()
  @JsonEndpoint('Keep a token in a cookie', sessionSchema)
  signIn(
    @Body({ schema: signInBodySchema }) body: SignInBody,
    @Res({ passthrough: true }) reply: FastifyReply,
  ): Session {
    const token = body.token.trim();
    const identity = authenticate({ authorization: `Bearer ${token}` }, this.tokens);
    if (identity.name !== undefined)
      reply.setCookie(TOKEN_COOKIE, token, { ...cookieOptions(reply), maxAge: COOKIE_MAX_AGE_SECONDS });
    return this.session(identity);
  }

  @Delete()
  @JsonEndpoint('Forget the cookie', sessionSchema)
  signOut(@Res({ passthrough: true }) reply: FastifyReply): Session {
    reply.clearCookie(TOKEN_COOKIE, cookieOptions(reply));
    return this.session(identify({}, this.tokens));
  }

  private session(identity: Identity | undefined): Session {
    return {
      login_required: this.tokens.isLoginRequired,
      name: identity?.name ?? null,
      scopes: SCOPES.filter((scope) => identity && hasScope(identity, scope)),
    };
  }
}
