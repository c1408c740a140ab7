import { createParser } from 'eventsource-parser';
import { TERMINAL_RUN_EVENTS } from '#contracts/terminal-events';
import type { EventFrame } from './api-types.js';
import { ConnectionError, UnexpectedResponseError } from './errors.js';
import type { Http } from './http.js';
import type { RequestOptions } from './options.js';
import { path } from './path.js';

const RECONNECT_DELAY_MS = 1000;
const MAX_RECONNECTS = 60;
/** The server sends a heartbeat every 10 s, so a connection that has missed six of them is dead. */
const SILENCE_TIMEOUT_MS = 60_000;

export interface FollowOptions extends RequestOptions {
  /** Starts after the event with this `event_id`. Default: at the run's first event. */
  after_event_id?: number | undefined;
  /** Another name for `after_event_id`. */
  afterEventId?: number | undefined;
}

type StreamFrame = EventFrame | { type: 'heartbeat' };

/** Resolves after `ms`, or as soon as `signal` aborts. */
function delay(ms: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', finish);
      resolve();
    };
    const timer = setTimeout(finish, ms);
    signal?.addEventListener('abort', finish);
  });
}

/**
 * Yields the frames of one connection, and throws a `ConnectionError` when it closes. Returns only if the server
 * answers 204, which means that the run has ended and has no later events.
 */
async function* readStream(http: Http, runId: string, options: FollowOptions): AsyncGenerator<StreamFrame> {
  const connection = new AbortController();
  const disconnect = (): void => connection.abort();
  // The timeout runs only while the network is awaited, so a slow caller does not lose its connection.
  const withTimeout = <Result>(step: Promise<Result>): Promise<Result> => {
    const timer = setTimeout(disconnect, SILENCE_TIMEOUT_MS);
    return step.finally(() => clearTimeout(timer));
  };

  options.signal?.throwIfAborted();
  options.signal?.addEventListener('abort', disconnect);
  try {
    const { status, headers, body } = await withTimeout(
      http.open('GET', path`/api/runs/${runId}/events`, undefined, {
        // `after_event_id` and `afterEventId` are among these, and go into the query. The later event wins.
        ...options,
        headers: { ...options.headers, accept: 'text/event-stream' },
        signal: connection.signal,
      }),
    );
    if (status === 204) return;
    if (!body || !headers.get('content-type')?.startsWith('text/event-stream'))
      throw new UnexpectedResponseError(status);

    const reader = body.getReader();
    const readChunk = async (): Promise<Uint8Array> => {
      const { done, value } = await reader.read();
      if (done) throw new Error('the stream closed before the run ended');
      return value;
    };
    const decoder = new TextDecoder();
    const frames: StreamFrame[] = [];
    const parser = createParser({ onEvent: ({ data }) => frames.push(JSON.parse(data)) });
    for (;;) {
      parser.feed(decoder.decode(await withTimeout(http.withConnectionError(readChunk)), { stream: true }));
      yield* frames.splice(0);
    }
  } finally {
    options.signal?.removeEventListener('abort', disconnect);
    disconnect();
  }
}

/** Yields a run's events across reconnections. The client's `followEvents` and `waitForRun` both use it. */
export async function* followEvents(
  http: Http,
  runId: string,
  options: FollowOptions = {},
): AsyncGenerator<EventFrame, void, undefined> {
  const { signal } = options;
  let lastEventId = options.after_event_id;
  let reconnects = 0;
  for (;;) {
    try {
      for await (const frame of readStream(http, runId, { ...options, after_event_id: lastEventId })) {
        signal?.throwIfAborted();
        reconnects = 0;
        if (frame.type === 'heartbeat') continue;
        lastEventId = frame.event_id;
        yield frame;
        if (TERMINAL_RUN_EVENTS.has(frame.type)) return;
      }
      return;
    } catch (error) {
      const canReconnect = error instanceof ConnectionError && reconnects < MAX_RECONNECTS;
      if (!canReconnect || signal?.aborted) throw http.errorForCaller(error, signal);
    }
    reconnects++;
    await delay(RECONNECT_DELAY_MS, signal);
  }
}
