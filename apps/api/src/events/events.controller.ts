import { Controller, Get, Inject, Param, Query, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import {
  type EventsQuery,
  eventFrameSchema,
  eventsQuerySchema,
  pageSchema,
  lastEventIdSchema,
} from '#contracts';
import { RunFeed, RunReader } from '#orchestrator';
import { SHUTDOWN_SIGNAL } from '../shutdown-signal.js';
import { RequiresScope, identityOf } from '../http/access.js';
import { JsonEndpoint } from '../http/openapi.js';
import { parseRequest } from '../http/schema-pipe.js';
import { streamEvents } from './event-stream.js';

/**
 * Returns the id of the event after which to start. An EventSource reconnects with its original URL and a
 * `Last-Event-ID` header, so if both the query and the header name an event, the later event wins.
 */
function resolveLastEventId(fromQuery: number | undefined, fromHeader: unknown): number {
  if (fromQuery === undefined) return parseRequest(lastEventIdSchema, fromHeader, 'Last-Event-ID');
  return Math.max(fromQuery, lastEventIdSchema.safeParse(fromHeader).data ?? 0);
}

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
    const after = query.cursor ?? resolveLastEventId(query.after_event_id, headers['last-event-id'] ?? 0);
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
