import { Controller, Get, Param, Query, Res } from '@nestjs/common';
import { ApiOperation, ApiProduces, ApiTags } from '@nestjs/swagger';
import type { FastifyReply } from 'fastify';
import {
  type Artifact,
  type Page,
  type PageQuery,
  artifactSchema,
  pageQuerySchema,
  pageSchema,
} from '#contracts';
import { RunReader } from '#orchestrator';
import { RequiresScope } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Encodes a name for `filename*` (RFC 8187), which also forbids four characters that `encodeURIComponent` keeps. */
function encodeFileName(name: string): string {
  return encodeURIComponent(name).replaceAll(
    /['()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );
}

/** Lists and downloads the files that a run has saved. */
@ApiTags('Reading runs')
@RequiresScope('read')
@Controller('api/runs/:id/artifacts')
export class ArtifactsController {
  constructor(private readonly reader: RunReader) {}

  @Get()
  @JsonEndpoint('List the files that a run kept', pageSchema(artifactSchema))
  listArtifacts(
    @Param('id') id: string,
    @Query({ schema: pageQuerySchema }) page: PageQuery,
  ): Promise<Page<Artifact>> {
    return this.reader.listArtifacts(id, page);
  }

  @Get('*')
  @ApiOperation({ summary: 'Download one of them, by its path' })
  @ApiProduces('application/octet-stream')
  async getArtifact(
    @Param('id') id: string,
    @Param('*') path: string,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const content = await this.reader.readArtifact(id, path);
    const name = encodeFileName(path.split('/').at(-1) ?? '');
    // A model may have written the file, so a browser must never render it as a page of this server.
    await reply
      .headers({
        'content-disposition': `attachment; filename*=UTF-8''${name}`,
        'content-security-policy': "sandbox; default-src 'none'",
      })
      .type('application/octet-stream')
      .send(content);
  }
}
