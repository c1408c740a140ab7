import { Controller, Param, Post, Query, Req, Res, UseGuards } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { type WaitQuery, runSchema, waitQuerySchema } from '#contracts';
import { RunFeed, Webhooks } from '#orchestrator';
import { Public } from '../http/access.js';
import { AvailableGuard } from '../http/available.guard.js';
import { rawBodyOf } from '../http/bodies.js';
import { JsonEndpoint } from '../http/openapi.js';

/** Receives webhooks. The route needs no token, because each request is authenticated by its signature. */
@ApiTags('Starting runs')
@Public
@Controller('api/hooks')
export class HooksController {
  constructor(
    private readonly webhooks: Webhooks,
    private readonly feed: RunFeed,
  ) {}

  @Post(':workflow_id/:trigger')
  @UseGuards(AvailableGuard)
  @JsonEndpoint('A webhook, signed in X-Hub-Signature-256; 202 if its `when` is false', runSchema)
  async receiveWebhook(
    @Param('workflow_id') workflowId: string,
    @Param('trigger') trigger: string,
    @Query({ schema: waitQuerySchema }) query: WaitQuery,
    @Req() request: FastifyRequest,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const run = await this.webhooks.receive(workflowId, trigger, {
      bytes: rawBodyOf(request),
      headers: request.headers,
    });
    if (run) await reply.send(await this.feed.wait(run.id, query.wait));
    else await reply.code(202).send({ ignored: true });
  }
}
