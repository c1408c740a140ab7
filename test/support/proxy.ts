import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { type IncomingMessage, type Server, type ServerResponse, createServer, request } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';

/** Returns a key and a self-signed certificate in one PEM text. `names` are such as `DNS:a.test,IP:127.0.0.1`. */
export function createCertificate(names: string): string {
  const command = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=${names} -keyout -`;
  return execFileSync('openssl', command.split(' '), {
    env: { PATH: process.env['PATH'] },
    encoding: 'utf8',
    stdio: 'pipe',
  });
}

/** An HTTP proxy on loopback. It reaches only the loopback ports in `ports`, and answers 403 for any other host. */
export class TestProxy {
  /** Maps a made-up `host:port` to the port of a server on loopback. */
  readonly ports = new Map<string, number>();
  /** The method and target of each request, such as `CONNECT a.test:443`. */
  readonly requests: string[] = [];
  url = '';
  private readonly server: Server;
  private readonly tunnels = new Set<Duplex>();

  /** `credentials` is the `user:password` that it demands. With a `certificate`, it is itself reached over TLS. */
  constructor(private readonly options: { credentials?: string; certificate?: string } = {}) {
    const { certificate } = options;
    this.server = certificate ? createSecureServer({ key: certificate, cert: certificate }) : createServer();
    this.server
      .on('request', (incoming, response) => this.forward(incoming, response))
      .on('connect', (incoming, client) => this.tunnel(incoming, client));
  }

  async start(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    const scheme = this.options.certificate ? 'https' : 'http';
    this.url = `${scheme}://127.0.0.1:${Object(this.server.address()).port}`;
    return this;
  }

  stop(): void {
    this.server.close().closeAllConnections();
    for (const client of this.tunnels) client.destroy();
  }

  urlWith(credentials: string): string {
    return this.url.replace('//', `//${credentials}@`);
  }

  /** Records a request. Returns the port to pass it to, or else the status to refuse it with. */
  private admit(
    { method, url, headers }: IncomingMessage,
    authority: string,
  ): { port?: number; status: number } {
    this.requests.push(`${method} ${url}`);
    const { credentials } = this.options;
    if (
      credentials &&
      headers['proxy-authorization'] !== `Basic ${Buffer.from(credentials).toString('base64')}`
    )
      return { status: 407 };
    return { port: this.ports.get(authority), status: 403 };
  }

  private forward(incoming: IncomingMessage, response: ServerResponse): void {
    const url = new URL(incoming.url ?? '', this.url);
    const { port, status } = this.admit(incoming, `${url.hostname}:${url.port || 80}`);
    // As some real proxies do, its error page quotes the request's headers.
    if (!port)
      return void response.writeHead(status).end(`Denied: ${incoming.headers['proxy-authorization']}`);
    const { 'proxy-authorization': _credentials, ...headers } = incoming.headers;
    const options = {
      host: '127.0.0.1',
      port,
      method: incoming.method,
      path: url.pathname + url.search,
      headers,
    };
    const outgoing = request(options, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode ?? 502, answer.headers)),
    );
    incoming.pipe(outgoing.on('error', () => response.destroy()));
  }

  private tunnel(incoming: IncomingMessage, client: Duplex): void {
    this.tunnels.add(client.on('error', () => client.destroy()));
    const { port, status } = this.admit(incoming, incoming.url ?? '');
    if (!port) return void client.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    const server = connect(port, '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    server.on('error', () => client.end('HTTP/1.1 503 No\r\n\r\n'));
    client
      .on('close', () => server.destroy())
      .pipe(server)
      .pipe(client);
  }
}
