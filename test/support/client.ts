import { type IncomingMessage, request } from 'node:http';
import { WebSocket } from 'ws';
import type { EventFrame, Page, Run, RunNode } from '#contracts';

export interface Answer {
  status: number;
  headers: { get(name: string): string | undefined };
  /** Parsed JSON, which each caller knows the shape of. */
  body: ReturnType<typeof JSON.parse>;
}

/** The HTTP API, as a program would use it. */
export class Client {
  constructor(
    public url: string,
    private readonly token?: string,
  ) {}

  get credentials(): Record<string, string> {
    return this.token === undefined ? {} : { authorization: `Bearer ${this.token}` };
  }

  /** A body that is text or bytes goes as it is; any other as JSON. */
  request(
    method: string,
    path: string,
    body?: unknown,
    headers: Record<string, string> = {},
  ): Promise<Answer> {
    const content =
      typeof body === 'string' || body instanceof Uint8Array ? body : (JSON.stringify(body) ?? '');
    const all = {
      ...this.credentials,
      accept: 'application/json',
      'content-length': Buffer.byteLength(content),
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...headers,
    };
    // Not fetch, which in a benchmark would take more of the machine than the server does.
    return new Promise((resolve, reject) => {
      const read = (response: IncomingMessage): void => {
        let text = '';
        const get = (name: string): string | undefined => response.headers[name]?.toString();
        response
          .setEncoding('utf8')
          .on('data', (part: string) => (text += part))
          .on('error', reject);
        response.on('end', () =>
          resolve({
            status: response.statusCode ?? 0,
            headers: { get },
            body: get('content-type')?.includes('application/json') ? JSON.parse(text) : text,
          }),
        );
      };
      request(this.url + path, { method, headers: all }, read)
        .on('error', reject)
        .end(content);
    });
  }

  /** Throws unless the answer is 200, as does `post`. */
  get(path: string): Promise<Answer['body']> {
    return this.succeed('GET', path);
  }

  post(path: string, body?: unknown): Promise<Answer['body']> {
    return this.succeed('POST', path, body);
  }

  async list<Item>(path: string): Promise<Item[]> {
    const items: Item[] = [];
    for (let cursor: string | null = ''; cursor !== null;) {
      const page: Page<Item> = await this.get(
        `${path}${path.includes('?') ? '&' : '?'}limit=500${cursor && `&cursor=${cursor}`}`,
      );
      items.push(...page.items);
      cursor = page.next_cursor;
    }
    return items;
  }

  begin(workflowId: string, inputs: object = {}): Promise<Run> {
    return this.post('/api/runs', { workflow_id: workflowId, inputs });
  }

  /** Runs until it is finished, or paused for an answer. */
  run(workflowId: string, inputs: object = {}): Promise<Run> {
    return this.post('/api/runs?wait=120', { workflow_id: workflowId, inputs });
  }

  wait({ id }: Pick<Run, 'id'>): Promise<Run> {
    return this.get(`/api/runs/${id}?wait=120`);
  }

  async nodes({ id }: Pick<Run, 'id'>): Promise<Record<string, RunNode>> {
    const nodes = await this.list<RunNode>(`/api/runs/${id}/nodes`);
    return Object.fromEntries(nodes.map((node) => [node.node_id, node]));
  }

  async events({ id }: Pick<Run, 'id'>, type?: string): Promise<EventFrame[]> {
    const events = await this.list<EventFrame>(`/api/runs/${id}/events`);
    return events.filter((event) => type === undefined || event.type === type);
  }

  /** The run's first event of a type, and of a node if one is named, whether it has happened yet or not. */
  event({ id }: Pick<Run, 'id'>, type: string, nodeId?: string): Promise<EventFrame> {
    const socket = this.socket(`?run_id=${id}`);
    return new Promise<EventFrame>((resolve, reject) => {
      socket.on('message', (data: Buffer) => {
        const frame: EventFrame = JSON.parse(data.toString());
        if (frame.type === type && (nodeId === undefined || frame.payload['node_id'] === nodeId))
          resolve(frame);
      });
      socket
        .on('error', reject)
        .on('close', () => reject(new Error(`run ${id} had no ${type} ${nodeId ?? ''}`)));
    }).finally(() => socket.terminate());
  }

  socket(query = ''): WebSocket {
    return new WebSocket(`${this.url.replace('http', 'ws')}/api/events${query}`, {
      headers: this.credentials,
    });
  }

  private async succeed(method: string, path: string, body?: unknown): Promise<Answer['body']> {
    const answer = await this.request(method, path, body);
    if (answer.status !== 200)
      throw new Error(`${method} ${path}: ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }
}
