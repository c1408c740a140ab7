import { once } from 'node:events';
import {
  type AgentOptions,
  Agent as PlainAgent,
  type OutgoingHttpHeaders,
  type RequestOptions,
  request,
} from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { type Socket, connect as connectPlain, isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions as TlsOptions, connect as connectSecure } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { Failure } from '#contracts';
import { portOf, socketHostOf } from './no-proxy.js';
import { proxyConnectionFailure, proxyStatusFailure } from './proxy-errors.js';
import type { ProxyServer } from './proxy-server.js';

export const CONNECT_TIMEOUT_MS = 10_000;
/** The same as those of Node's global agents, which direct requests use. */
const KEEP_ALIVE_OPTIONS: AgentOptions = { keepAlive: true, timeout: 5000 };
const TCP_KEEP_ALIVE_MS = 1000;

const keepAliveAgents = new LRUCache<string, PlainAgent>({ max: 100 });

/** Node hands a request's options to its agent, so this is how the agent learns where to connect and when to stop. */
interface ProxiedRequestOptions extends RequestOptions {
  route?: { target: URL; signal: AbortSignal | undefined };
}

/** The certificate is checked against `host`. An IP address may not be sent as a server name. */
function tlsOptionsFor(url: URL): TlsOptions {
  const host = socketHostOf(url);
  return { host, servername: isIP(host) ? undefined : host };
}

/** Asks the proxy at the other end of `socket` for a tunnel. Throws a `Failure` if it refuses. */
async function requestTunnel(socket: Socket, proxy: ProxyServer, target: URL): Promise<void> {
  const authority = `${target.hostname}:${portOf(target)}`;
  const connectRequest = request({
    method: 'CONNECT',
    path: authority,
    headers: { host: authority, connection: 'keep-alive', ...proxy.headers },
    createConnection: () => socket,
  });
  const status = await new Promise<number>((resolve, reject) => {
    connectRequest
      .on('connect', ({ statusCode = 0 }) => resolve(statusCode))
      .on('error', reject)
      .end();
  });
  if (status < 200 || status >= 300) throw proxyStatusFailure(proxy, target, status);
}

/**
 * Opens a connection on which a request for `target` can be written. For `http`, that is a connection to the proxy. For
 * `https`, it is a TLS connection to the target inside a tunnel. The connect timeout covers all the steps together.
 */
async function connectThrough(proxy: ProxyServer, target: URL, signal?: AbortSignal): Promise<Socket> {
  signal?.throwIfAborted();
  const isProxySecure = proxy.url.protocol === 'https:';
  const port = portOf(proxy.url);
  let socket = isProxySecure
    ? connectSecure({ ...tlsOptionsFor(proxy.url), port })
    : connectPlain({ host: socketHostOf(proxy.url), port });
  socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE_MS);
  // Each step below fails when the socket is destroyed with an error.
  const abort = (): unknown => socket.destroy(new Error('the request was stopped'));
  const timer = setTimeout(
    () => socket.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_MS / 1000} s`)),
    CONNECT_TIMEOUT_MS,
  );
  signal?.addEventListener('abort', abort);
  try {
    await once(socket, isProxySecure ? 'secureConnect' : 'connect');
    if (target.protocol === 'http:') return socket;
    await requestTunnel(socket, proxy, target);
    socket = connectSecure({ ...tlsOptionsFor(target), socket });
    await once(socket, 'secureConnect');
    return socket;
  } catch (error) {
    socket.destroy();
    throw error instanceof Failure ? error : proxyConnectionFailure(proxy, target, error);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}

/** Creates an agent that pools connections as usual, but opens them through the proxy. */
function createAgent(proxy: ProxyServer, { protocol }: URL, options: AgentOptions): PlainAgent {
  const agent = protocol === 'https:' ? new SecureAgent(options) : new PlainAgent(options);
  return Object.assign(agent, {
    createConnection(
      { route: { target, signal } }: Required<ProxiedRequestOptions>,
      done: (error: unknown, socket?: Duplex) => void,
    ): void {
      connectThrough(proxy, target, signal).then((socket) => done(null, socket), done);
    },
  });
}

function getKeepAliveAgent(proxy: ProxyServer, target: URL): PlainAgent {
  const key = JSON.stringify([target.protocol, proxy.description, proxy.credentials]);
  const agent = keepAliveAgents.get(key) ?? createAgent(proxy, target, KEEP_ALIVE_OPTIONS);
  keepAliveAgents.set(key, agent);
  return agent;
}

/**
 * Returns the options that make Node's `request(target, options)` go through a proxy. The request emits a `Failure` if
 * the proxy cannot be reached or refuses a tunnel. Wait for its response with `receiveResponse`.
 */
export function buildProxyOptions(
  proxy: ProxyServer,
  target: URL,
  { headers, signal, keepAlive }: { headers: OutgoingHttpHeaders; signal?: AbortSignal; keepAlive: boolean },
): ProxiedRequestOptions {
  const agent = keepAlive ? getKeepAliveAgent(proxy, target) : createAgent(proxy, target, {});
  const route = { target, signal };
  if (target.protocol === 'https:') return { agent, route, headers };
  // Plain HTTP is not tunnelled, because many proxies allow CONNECT only to port 443. The proxy gets the whole URL.
  const path = target.origin + target.pathname + target.search;
  return { agent, route, path, headers: { ...headers, ...proxy.headers } };
}
