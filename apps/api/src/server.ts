import 'reflect-metadata';
import { once, setMaxListeners } from 'node:events';
import type { ServerResponse } from 'node:http';
import { fastifyCookie } from '@fastify/cookie';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { PinrunError, systemCodeOf } from '#contracts';
import type { Runtime } from '#host';
import { ApiModule } from './api.module.js';
import { serveConsole } from './console/serve-console.js';
import { acceptEventSockets } from './events/event-socket.js';
import { authenticate } from './http/access.js';
import { registerBodyParsers } from './http/bodies.js';
import { ErrorFilter, sendError } from './http/errors.js';
import { findForeignRequestError } from './http/foreign-requests.js';
import { serveOpenApi } from './http/openapi.js';
import { SchemaPipe } from './http/schema-pipe.js';

/** How long `close` waits for responses that are still being sent. */
const CLOSE_GRACE_MS = 2000;
const IDLE_CLOSE_INTERVAL_MS = 20;

export interface Server {
  url: string;
  /** Resolves when no request is in progress. */
  waitUntilIdle(): Promise<void>;
  close(): Promise<void>;
}

/** Turns the common reasons why a port cannot be opened into a setup error. Returns any other error unchanged. */
function explainListenError(error: unknown, host: string, port: number): unknown {
  const reason = {
    EADDRINUSE: 'is in use',
    EACCES: 'needs more rights',
    EADDRNOTAVAIL: 'is not an address of this machine',
  }[systemCodeOf(error) ?? ''];
  return reason
    ? new PinrunError('SETUP_INVALID', `${host}:${port} ${reason}; choose another with --port or --host.`, {
        cause: error,
      })
    : error;
}

/**
 * Rejects a request with a foreign `Host` or `Origin`, or without a valid token, before its body is read. `AccessGuard`
 * checks the route's scopes later.
 */
function checkRequestHeaders(
  { routeOptions: { url = '' }, headers }: FastifyRequest,
  { settings, services }: Runtime,
): void {
  // Webhooks come through a tunnel, and health checks from a load balancer, under any host name. A webhook is
  // authenticated by its signature. The health check is exempt only on a server that requires a login.
  if (url.startsWith('/api/hooks/') || (url === '/health' && services.tokens.isLoginRequired)) return;
  const error = findForeignRequestError(headers, settings);
  if (error) throw error;
  if (/^\/(api|git|mcp|metrics)\b/.test(url) && url !== '/api/session')
    authenticate(headers, services.tokens);
}

/** Starts the HTTP server for a runtime: the API, its documentation, the console, git and the event WebSocket. */
export async function listen(runtime: Runtime): Promise<Server> {
  const { host, port, maxBodyBytes } = runtime.settings;
  const adapter = new FastifyAdapter({
    bodyLimit: maxBodyBytes,
    // A node's id grows with each loop around it.
    routerOptions: { maxParamLength: 4000 },
    return503OnClosing: false,
    frameworkErrors: (error: unknown, _request: unknown, reply: FastifyReply) =>
      sendError(reply, error, runtime),
  });
  const shutdown = new AbortController();
  setMaxListeners(0, shutdown.signal);
  const app = await NestFactory.create<NestFastifyApplication>(
    ApiModule.forRoot(runtime, shutdown.signal),
    adapter,
    { logger: false, bodyParser: false, abortOnError: false },
  );
  const fastify = app.getHttpAdapter().getInstance();

  // The plugin's parsing hook is off. `identify` parses cookies itself, because WebSocket upgrades skip Fastify's hooks.
  await fastify.register(fastifyCookie, { hook: false });
  fastify.addHook('onRequest', (request, reply, done) => {
    reply.header('x-content-type-options', 'nosniff');
    try {
      checkRequestHeaders(request, runtime);
    } catch (error) {
      return sendError(reply, error, runtime);
    }
    done();
  });
  const openResponses = new Set<ServerResponse>();
  fastify.server.on('request', (_request, response) => {
    response.once('close', () => openResponses.delete(response));
    openResponses.add(response);
  });
  registerBodyParsers(fastify);
  app.useGlobalPipes(new SchemaPipe()).useGlobalFilters(new ErrorFilter(runtime));
  serveOpenApi(app);
  serveConsole(fastify);
  acceptEventSockets(fastify.server, runtime, shutdown.signal);

  await app
    .listen(port, host)
    .catch((error: unknown) => Promise.reject(explainListenError(error, host, port)));
  const address = fastify.server.address();
  const boundPort = typeof address === 'object' ? address?.port : port;
  const urlHost = host.includes(':') ? `[${host}]` : host;
  return {
    url: `http://${urlHost}:${boundPort}`,
    async waitUntilIdle() {
      while (openResponses.size > 0)
        await Promise.all(Array.from(openResponses, (response) => once(response, 'close')));
    },
    async close() {
      shutdown.abort();
      // A keep-alive connection would delay the close, so each one is closed as soon as its last response has been sent.
      const idleCloseTimer = setInterval(() => fastify.server.closeIdleConnections(), IDLE_CLOSE_INTERVAL_MS);
      const forceCloseTimer = setTimeout(() => fastify.server.closeAllConnections(), CLOSE_GRACE_MS);
      await app.close();
      clearInterval(idleCloseTimer);
      clearTimeout(forceCloseTimer);
    },
  };
}
