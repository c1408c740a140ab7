import { type EventsQuery, lastEventIdSchema } from '#contracts';
import { parseRequest } from '../http/schema-pipe.js';

/**
 * Returns the id of the event after which to start. An EventSource reconnects with its original URL and a
 * `Last-Event-ID` header, so if a request names several events, the latest wins.
 */
export function resolveLastEventId(
  query: Pick<EventsQuery, 'after_event_id' | 'afterEventId'>,
  fromHeader: unknown = 0,
): number {
  const fromQuery = [query.after_event_id, query.afterEventId].filter((id) => id !== undefined);
  if (fromQuery.length === 0) return parseRequest(lastEventIdSchema, fromHeader, 'Last-Event-ID');
  return Math.max(...fromQuery, lastEventIdSchema.safeParse(fromHeader).data ?? 0);
}
