import { Controller, Get, Inject, Param, Query, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { type EventsQuery, eventFrameSchema, eventsQuerySchema, pageSchema } from '#contracts';
import { RunFeed, RunReader } from '#orchestrator';
import { SHUTDOWN_SIGNAL } from '../shutdown-signal.js';
import { RequiresScope, identityOf } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';
import { streamEvents } from './event-stream.js';
import { resolveLastEventId } from './last-event-id.js';

/** Serves one run's events, as a stream or as a page of JSON. */
@ApiTags('Reading runs')
@RequiresScope('read')
@Controller('api/runs/:id/events')
export class EventsController {
  constructor(
    private readonly reader: RunReader,
    private readonly feed: RunFeed,
    @Inject(SHUTDOWN_SIGNAL) private readonly shutdownSignal: AbortSignal,
  ) {}

  @Get()
  @JsonEndpoint(
    "A run's events: server-sent events, or a list with `Accept: application/json`",
    pageSchema(eventFrameSchema),
  )
  async listEvents(
    @Param('id') id: string,
    @Query({ schema: eventsQuerySchema }) query: EventsQuery,
    @Req() request: FastifyRequest,
    @Res() reply: FastifyReply,
  ): Promise<void> {
    const { headers } = request;
    const after = query.cursor ?? resolveLastEventId(query, headers['last-event-id']);
    const accept = headers.accept ?? '';
    const wantsJson = accept.includes('application/json') && !accept.includes('text/event-stream');
    if (wantsJson) {
      await reply.send(await this.reader.listEvents(id, after, query.limit));
    } else if (await this.reader.hasNoMoreEvents(id, after)) {
      // Status 204 makes an EventSource stop reconnecting.
      await reply.code(204).send();
    } else {
      await streamEvents(reply.hijack().raw, this.feed, id, after, [
        this.shutdownSignal,
        identityOf(request).revoked,
      ]);
    }
  }
}
