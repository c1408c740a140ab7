import { Controller, Get, Inject, Param, Query, Req, Res } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { FastifyReply, FastifyRequest } from 'fastify';
import {
  type EventsQuery,
  eventFrameSchema,
  eventsQuerySchema,
  pageSchema,
  resumePointSchema,
} from '#contracts';
import { RunFeed, RunReader } from '#orchestrator';
import { CLOSING } from '../closing.js';
import { Needs, identityOf } from '../http/access.js';
import { Answers } from '../http/openapi.js';
import { parseRequest } from '../http/schema-pipe.js';
import { streamEvents } from './event-stream.js';

/** An EventSource reconnects to the address that it began with, so a later header wins over the query. */
function resumePoint(asked: number | undefined, header: unknown): number {
  if (asked === undefined) return parseRequest(resumePointSchema, header, 'Last-Event-ID');
  return Math.max(asked, resumePointSchema.safeParse(header).data ?? 0);
}

@ApiTags('Reading runs')
@Needs('read')
@Controller('api/runs/:id/events')
export class EventsController {
  constructor(
    private readonly reader: RunReader,
    private readonly feed: RunFeed,
    @Inject(CLOSING) private readonly closing: AbortSignal,
  ) {}

  @Get()
  @Answers(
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
    const after = query.cursor ?? resumePoint(query.after_event_id, headers['last-event-id'] ?? 0);
    const accept = headers.accept ?? '';
    if (accept.includes('application/json') && !accept.includes('text/event-stream'))
      await reply.send(await this.reader.events(id, after, query.limit));
    else if (await this.reader.isExhausted(id, after)) await reply.code(204).send();
    else
      await streamEvents(reply.hijack().raw, this.feed, id, after, [
        this.closing,
        identityOf(request).revoked,
      ]);
  }
}
