import { type IncomingMessage, STATUS_CODES, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { type EventFrame, PinrunError, socketQuerySchema } from '#contracts';
import type { Runtime } from '#host';
import { type RunFeed, requireScope } from '#orchestrator';
import { authenticate } from '../http/access.js';
import { toErrorBody } from '../http/errors.js';
import { findForeignRequestError } from '../http/foreign-requests.js';
import { parseRequest } from '../http/schema-pipe.js';
import { HEARTBEAT_MS, heartbeatFrame } from './heartbeat.js';
import { resolveLastEventId } from './last-event-id.js';

/** A client that follows all runs is disconnected when this many bytes are waiting to be sent to it. */
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024;
/** WebSocket close codes, from RFC 6455. */
const NORMAL_CLOSURE = 1000;
const POLICY_VIOLATION = 1008;

/** Sends heartbeats, and disconnects a client that has not answered the previous ping. */
function keepAlive(socket: WebSocket, runId: string | null): void {
  let hasPonged = true;
  const heartbeat = setInterval(() => {
    if (!hasPonged) return socket.terminate();
    hasPonged = false;
    socket.ping();
    socket.send(heartbeatFrame(runId));
  }, HEARTBEAT_MS);
  socket
    .on('pong', () => (hasPonged = true))
    .on('error', () => socket.terminate())
    .on('close', () => clearInterval(heartbeat));
}

function sendAllRuns(socket: WebSocket, feed: RunFeed): void {
  const onEvents = (frames: EventFrame[]): void => {
    if (socket.bufferedAmount > MAX_BUFFERED_BYTES) socket.terminate();
    else for (const frame of frames) socket.send(JSON.stringify(frame));
  };
  const unsubscribe = feed.subscribe({ onEvents, onEventsMissed: () => socket.terminate() });
  socket.on('close', unsubscribe);
}

async function sendOneRun(
  socket: WebSocket,
  feed: RunFeed,
  runId: string,
  afterEventId: number,
): Promise<void> {
  const disconnected = new AbortController();
  socket.on('close', () => disconnected.abort());
  for await (const frames of feed.follow(runId, afterEventId, disconnected.signal)) {
    await Promise.all(frames.map((frame) => new Promise((sent) => socket.send(JSON.stringify(frame), sent))));
  }
  socket.close(NORMAL_CLOSURE, 'The run has ended.');
}

/** Serves the WebSocket at `/api/events`. An upgrade does not pass through Fastify, so its access is checked here. */
export function acceptEventSockets(server: Server, runtime: Runtime, shutdownSignal: AbortSignal): void {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 1024 });
  shutdownSignal.addEventListener('abort', () => {
    for (const socket of sockets.clients) socket.terminate();
    sockets.close();
  });

  const upgrade = async (request: IncomingMessage, stream: Duplex, head: Buffer): Promise<void> => {
    const error = findForeignRequestError(request.headers, runtime.settings);
    if (error) throw error;
    const identity = authenticate(request.headers, runtime.services.tokens);
    requireScope(identity, ['read']);
    const [path, search] = (request.url ?? '').split('?');
    if (path !== '/api/events')
      throw new PinrunError('ROUTE_NOT_FOUND', 'The only WebSocket is /api/events.');
    const { run_id: runId, ...query } = parseRequest(
      socketQuerySchema,
      Object.fromEntries(new URLSearchParams(search)),
      'query',
    );
    // An unknown run is rejected here, while the error can still be sent as an HTTP response.
    if (runId !== undefined) await runtime.services.feed.wait(runId, 0);

    sockets.handleUpgrade(request, stream, head, (socket) => {
      const closeAsRevoked = (): void => socket.close(POLICY_VIOLATION, 'Its token is no longer valid.');
      if (identity.revoked.aborted) return closeAsRevoked();
      identity.revoked.addEventListener('abort', closeAsRevoked);
      socket.on('close', () => identity.revoked.removeEventListener('abort', closeAsRevoked));
      keepAlive(socket, runId ?? null);
      if (runId === undefined) sendAllRuns(socket, runtime.services.feed);
      else
        sendOneRun(socket, runtime.services.feed, runId, resolveLastEventId(query)).catch(() =>
          socket.terminate(),
        );
    });
  };

  server.on('upgrade', (request: IncomingMessage, stream: Duplex, head: Buffer) => {
    // Some clients, such as Java's, offer an upgrade to HTTP/2 on ordinary requests. Node emits this event for those too.
    if (request.headers.upgrade?.toLowerCase() !== 'websocket')
      return declineUpgrade(server, request, stream, head);
    stream.on('error', () => stream.destroy());
    upgrade(request, stream, head).catch((error: unknown) => {
      const body = toErrorBody(error, runtime);
      stream.end(
        `HTTP/1.1 ${body.status_code} ${STATUS_CODES[body.status_code]}\r\nconnection: close\r\ncontent-type: application/json\r\n\r\n${JSON.stringify(body)}`,
      );
    });
  });
}

/** Hands a request back to the HTTP server without its `Upgrade` header, so that it is served as an ordinary one. */
function declineUpgrade(
  server: Server,
  { method, url, rawHeaders }: IncomingMessage,
  stream: Duplex,
  head: Buffer,
): void {
  // `rawHeaders` alternates names and values.
  const headers = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade' ? [`${name}: ${rawHeaders[index + 1]}\r\n`] : [],
  );
  stream.unshift(
    Buffer.concat([Buffer.from(`${method} ${url} HTTP/1.1\r\n${headers.join('')}\r\n`, 'latin1'), head]),
  );
  server.emit('connection', stream);
}
