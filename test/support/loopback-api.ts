import { once } from 'node:events';
import { type IncomingHttpHeaders, type ServerResponse, createServer } from 'node:http';
import { json } from 'node:stream/consumers';

/** A server on loopback that takes JSON, from which the mock providers are made. Each trusts the body's shape. */
export abstract class LoopbackApi {
  url = '';
  private readonly server = createServer((request, response) => {
    json(request).then(
      (body) => this.receive(Object(body), response, request.headers),
      () => response.destroy(),
    );
  });

  async start(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `http://127.0.0.1:${Object(this.server.address()).port}/v1`;
    return this;
  }

  stop(): void {
    this.server.close().closeAllConnections();
  }

  protected abstract receive(body: object, response: ServerResponse, headers: IncomingHttpHeaders): void;
}
