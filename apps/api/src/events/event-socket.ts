import { type IncomingMessage, STATUS_CODES, type Server } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { type EventFrame, PinrunError, socketQuerySchema } from '#contracts';
import type { Runtime } from '#host';
import { type RunFeed, requireScope } from '#orchestrator';
import { authenticate } from '../http/access.js';
import { errorBody } from '../http/errors.js';
import { foreignRequestFault } from '../http/foreign-requests.js';
import { parseRequest } from '../http/schema-pipe.js';
import { HEARTBEAT_MS, heartbeatFrame } from './heartbeat.js';

/** A reader of all runs that is this far behind is dropped. */
const MOST_BUFFERED_BYTES = 8 * 1024 * 1024;

function keepAlive(socket: WebSocket, runId: string | null): void {
  let answered = true;
  const heartbeat = setInterval(() => {
    if (!answered) return socket.terminate();
    answered = false;
    socket.ping();
    socket.send(heartbeatFrame(runId));
  }, HEARTBEAT_MS);
  socket
    .on('pong', () => (answered = true))
    .on('error', () => socket.terminate())
    .on('close', () => clearInterval(heartbeat));
}

function sendAllRuns(socket: WebSocket, feed: RunFeed): void {
  const deliver = (frames: EventFrame[]): void => {
    if (socket.bufferedAmount > MOST_BUFFERED_BYTES) socket.terminate();
    else for (const frame of frames) socket.send(JSON.stringify(frame));
  };
  socket.on('close', feed.subscribe({ deliver, broke: () => socket.terminate() }));
}

async function sendOneRun(
  socket: WebSocket,
  feed: RunFeed,
  runId: string,
  afterEventId: number,
): Promise<void> {
  const left = new AbortController();
  socket.on('close', () => left.abort());
  for await (const frames of feed.follow(runId, afterEventId, left.signal)) {
    await Promise.all(frames.map((frame) => new Promise((sent) => socket.send(JSON.stringify(frame), sent))));
  }
  socket.close(1000, 'The run has ended.');
}

/** The WebSocket at `/api/events`. An upgrade does not pass through Fastify, so it is checked here. */
export function acceptEventSockets(server: Server, runtime: Runtime, closing: AbortSignal): void {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: 1024 });
  closing.addEventListener('abort', () => {
    for (const socket of sockets.clients) socket.terminate();
    sockets.close();
  });

  const upgrade = async (request: IncomingMessage, stream: Duplex, head: Buffer): Promise<void> => {
    const fault = foreignRequestFault(request.headers, runtime.settings);
    if (fault) throw fault;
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
      const end = (): void => socket.close(1008, 'Its token is no longer valid.');
      if (identity.revoked.aborted) return end();
      identity.revoked.addEventListener('abort', end);
      socket.on('close', () => identity.revoked.removeEventListener('abort', end));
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
      const body = errorBody(error, runtime);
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
