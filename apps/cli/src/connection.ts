import { request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { LIMITS, type ErrorBody, type Page, PinrunError, type Run, messageOf } from '#contracts';
import { type Address, type PlaceOptions, findServer } from './discovery.js';
import { readableLogLine } from './readable-log.js';
import { harmless } from './terminal.js';

export interface ConnectOptions extends PlaceOptions {
  json?: boolean;
}

/** The API of a server, or of this very process where there is none. */
export class Connection {
  readonly url: string;
  readonly headers: Record<string, string>;

  constructor(
    { url, token: owners }: Address,
    readonly isOwn: boolean,
  ) {
    const token = process.env['PINRUN_TOKEN'] || owners;
    this.url = url;
    this.headers = token ? { authorization: `Bearer ${token.trim()}` } : {};
  }

  get<Answer>(path: string, query: Record<string, string | number | undefined> = {}): Promise<Answer> {
    const given = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
    );
    return this.send('GET', given.length > 0 ? `${path}?${given.join('&')}` : path);
  }

  async all<Item>(path: string): Promise<Item[]> {
    const items: Item[] = [];
    let cursor: string | undefined;
    do {
      const page: Page<Item> = await this.get(path, { limit: LIMITS.pageSize, cursor });
      items.push(...page.items);
      cursor = page.next_cursor ?? undefined;
    } while (cursor);
    return items;
  }

  async send<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    const answer = await this.exchange(method, path, body && JSON.stringify(body)).catch((cause: unknown) => {
      throw new PinrunError(
        'RUNTIME_UNAVAILABLE',
        `The server at ${this.url} does not answer (${messageOf(cause)}); start it, or set PINRUN_URL.`,
        { cause },
      );
    });
    if (answer.ok) return JSON.parse(answer.text);
    const { error = `The server at ${this.url} answered with an error.` }: Partial<ErrorBody> = JSON.parse(
      answer.text,
    );
    throw new PinrunError('REQUEST_INVALID', harmless(error));
  }

  /** The run whose id starts so. */
  async run(prefix: string): Promise<Run> {
    const { items } = /^[\da-f-]{1,36}$/.test(prefix)
      ? await this.get<Page<Run>>('/api/runs', { id_prefix: prefix, limit: 2 })
      : { items: [] };
    const [run, other] = items;
    if (run && !other) return run;
    throw new PinrunError(
      'RUN_NOT_FOUND',
      run
        ? `More than one run starts with "${prefix}"; give more of its id.`
        : `No run starts with "${prefix}"; "pinrun runs" lists them.`,
    );
  }

  private exchange(
    method: string,
    path: string,
    body: string | undefined,
  ): Promise<{ ok: boolean; text: string }> {
    const headers = {
      ...this.headers,
      accept: 'application/json',
      'content-type': 'application/json',
      'content-length': Buffer.byteLength(body ?? ''),
    };
    return new Promise((resolve, reject) => {
      (this.url.startsWith('https:') ? secureRequest : plainRequest)(
        this.url + path,
        { method, headers, agent: false },
        (response) => {
          if (!response.headers['content-type']?.includes('json'))
            reject(new Error(`it is no Pinrun server, and said ${response.statusCode}`));
          text(response).then((whole) => resolve({ ok: response.statusCode === 200, text: whole }), reject);
        },
      )
        .on('error', reject)
        .end(body);
    });
  }
}

/** Without a server, this process is one for as long as `use` takes. If `works`, it also executes runs. */
export async function withConnection(
  options: ConnectOptions,
  works: boolean,
  use: (connection: Connection) => Promise<void>,
): Promise<void> {
  const address = await findServer(options);
  if (address) return use(new Connection(address, false));
  const { host, settingsFor } = await import('./hosting.js');
  const hosted = await host(
    { ...settingsFor(options), host: '127.0.0.1', port: 0, logLevel: 'warn', formatLogLine: readableLogLine },
    options,
  );
  const { warning } = hosted.runtime.execution.sandbox;
  if (works) hosted.runtime.workAlone();
  if (works && warning) console.error(`Warning: ${warning}`);
  try {
    await use(new Connection(hosted, true));
    // Another command may have found this one, and be following a run through it.
    await hosted.quiet();
  } finally {
    await hosted.close();
  }
}
