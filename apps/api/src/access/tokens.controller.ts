import { Body, Controller, Delete, Get, Param, Post } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  type NewToken,
  type Page,
  type Token,
  type TokenBody,
  newTokenSchema,
  pageSchema,
  tokenBodySchema,
  tokenSchema,
} from '#contracts';
import { Tokens } from '#host';
import { RequiresScope } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Lists, creates and revokes access tokens. */
@ApiTags('Access')
@RequiresScope('admin')
@Controller('api/tokens')
export class TokensController {
  constructor(private readonly tokens: Tokens) {}

  @Get()
  @JsonEndpoint('List the tokens in use', pageSchema(tokenSchema))
  listTokens(): Page<Token> {
    return { items: this.tokens.list(), next_cursor: null };
  }

  @Post()
  @JsonEndpoint('Make a token; from the first on, every caller needs one', newTokenSchema)
  createToken(@Body({ schema: tokenBodySchema }) body: TokenBody): Promise<NewToken> {
    return this.tokens.create(body);
  }

  @Delete(':name')
  @JsonEndpoint('Revoke a token, and end its streams', tokenSchema)
  revokeToken(@Param('name') name: string): Promise<Token> {
    return this.tokens.revoke(name);
  }
}
