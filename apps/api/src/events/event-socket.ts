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

/** A reader of all runs that is this far behind is dropped. */
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024;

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
  socket.on('close', feed.subscribe({ onEvents, onEventsMissed: () => socket.terminate() }));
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
  socket.close(1000, 'The run has ended.');
}

/** The WebSocket at `/api/events`. An upgrade does not pass through Fastify, so it is checked here. */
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
    const { run_id: runId, after_event_id: after = 0 } = parseRequest(
      socketQuerySchema,
      Object.fromEntries(new URLSearchParams(search)),
      'query',
    );
    if (runId !== undefined) await runtime.services.feed.wait(runId, 0);

    sockets.handleUpgrade(request, stream, head, (socket) => {
      const closeAsRevoked = (): void => socket.close(1008, 'Its token is no longer valid.');
      if (identity.revoked.aborted) return closeAsRevoked();
      identity.revoked.addEventListener('abort', closeAsRevoked);
      socket.on('close', () => identity.revoked.removeEventListener('abort', closeAsRevoked));
      keepAlive(socket, runId ?? null);
      if (runId === undefined) sendAllRuns(socket, runtime.services.feed);
      else sendOneRun(socket, runtime.services.feed, runId, after).catch(() => socket.terminate());
    });
  };

  server.on('upgrade', (request: IncomingMessage, stream: Duplex, head: Buffer) => {
    // Clients such as Java's offer HTTP/2 this way on ordinary requests. Node hands those over too, so they are
    // given back to the server without the offer.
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

function declineUpgrade(
  server: Server,
  { method, url, rawHeaders }: IncomingMessage,
  stream: Duplex,
  head: Buffer,
): void {
  const headers = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade' ? [`${name}: ${rawHeaders[index + 1]}\r\n`] : [],
  );
  stream.unshift(
    Buffer.concat([Buffer.from(`${method} ${url} HTTP/1.1\r\n${headers.join('')}\r\n`, 'latin1'), head]),
  );
  server.emit('connection', stream);
}
