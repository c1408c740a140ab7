import { LIMITS } from '#contracts/limits';
import type { WaitQuery } from './api-types.js';
import { ApiError, ConnectionError, UnexpectedResponseError } from './errors.js';
import type { ClientOptions, FetchResponse, StartOptions } from './options.js';
import { type Path, encodePath } from './path.js';

/**
 * Node's `fetch` gives up on a response after 300 s, which is also the longest `wait`. A start that waited so long
 * would reject, and the caller would never learn the run's id. So the longest waits are cut to this.
 */
const LONGEST_WAIT_SECONDS = 290;

/** Any property that is not named here is sent as a query parameter. */
type Options = StartOptions & WaitQuery;

function buildQuery(query: WaitQuery): string {
  const { wait = 0 } = query;
  const isCut = wait > LONGEST_WAIT_SECONDS && wait <= LIMITS.waitSeconds;
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(isCut ? { ...query, wait: LONGEST_WAIT_SECONDS } : query))
    if (value !== undefined && value !== null) search.set(name, String(value));
  return search.toString();
}

/** Throws for what `fetch` would refuse to send, which would otherwise pass for a failure of the network. */
function checkSendable(url: string, headers: Record<string, string>): void {
  if (!/^(https?:\/\/|\/)/i.test(url))
    throw new TypeError("The client's url must start with http:// or https://.");
  for (const [name, value] of Object.entries(headers)) {
    // The message leaves the value out, as it may be a token.
    if (/[^\t -~\u0080-\u00ff]/.test(value))
      throw new TypeError(`The header "${name}" has a character that HTTP cannot carry; use plain ASCII.`);
  }
}

/** Builds requests, sends them, and turns failures into the client's errors. The methods in routes/ call it. */
export class Http {
  private readonly baseUrl: string;

  constructor(private readonly client: ClientOptions) {
    this.baseUrl = client.url.replace(/\/+$/, '');
  }

  urlOf(path: Path): string {
    return this.baseUrl + encodePath(path);
  }

  get<Result>(path: Path, options?: Options): Promise<Result> {
    return this.send('GET', path, undefined, options);
  }

  /** Sends `body` as JSON, and resolves with the parsed response. A string is taken to be JSON already. */
  async send<Result>(method: string, path: Path, body?: object | string, options?: Options): Promise<Result> {
    try {
      const text = typeof body === 'object' ? JSON.stringify(body) : body;
      return await this.readJson(await this.open(method, path, text, options));
    } catch (error) {
      throw this.errorForCaller(error, options?.signal);
    }
  }

  /** Gets a response that is not JSON. */
  async getBytes(path: Path, options?: Options): Promise<Uint8Array> {
    try {
      const response = await this.open('GET', path, undefined, options);
      return new Uint8Array(await this.withConnectionError(() => response.arrayBuffer()));
    } catch (error) {
      throw this.errorForCaller(error, options?.signal);
    }
  }

  /** Resolves with a successful response, whose body is not read yet. Rejects for any other. */
  async open(method: string, path: Path, body?: string, options: Options = {}): Promise<FetchResponse> {
    const { signal, headers: extraHeaders = {}, idempotencyKey, requestId, ...query } = options;
    const { token, fetch: send = fetch } = this.client;
    const headers: Record<string, string> = { accept: 'application/json' };
    if (body !== undefined) headers['content-type'] = 'application/json';
    if (token) headers['authorization'] = `Bearer ${token.trim()}`;
    if (idempotencyKey) headers['idempotency-key'] = idempotencyKey;
    if (requestId) headers['x-request-id'] = requestId;
    for (const [name, value] of Object.entries(extraHeaders)) headers[name.toLowerCase()] = value;

    const search = buildQuery(query);
    const url = this.urlOf(path) + (search && `?${search}`);
    // A caller's own `fetch` has rules of its own.
    if (!this.client.fetch) checkSendable(url, headers);
    const response = await this.withConnectionError(() => send(url, { method, headers, body, signal }));
    if (response.status >= 200 && response.status < 300) return response;
    const errorBody = Object(await this.readJson(response));
    throw typeof errorBody.error_code === 'string'
      ? new ApiError(response.status, errorBody)
      : new UnexpectedResponseError(response.status, errorBody);
  }

  /** Runs a step that uses the network, and turns its failure into a `ConnectionError`. */
  async withConnectionError<Result>(step: () => Promise<Result>): Promise<Result> {
    try {
      return await step();
    } catch (cause) {
      throw new ConnectionError(this.baseUrl, cause);
    }
  }

  /** Returns the error that a failed call throws: the reason of its abort, or else the result of `mapError`. */
  errorForCaller(error: unknown, signal: AbortSignal | undefined): unknown {
    if (signal?.aborted) return signal.reason;
    return error instanceof Error ? (this.client.mapError?.(error) ?? error) : error;
  }

  private async readJson<Result>(response: FetchResponse): Promise<Result> {
    const reading = this.withConnectionError(() => response.text());
    if (!response.headers.get('content-type')?.includes('json')) {
      // The body is read to free the connection, but not awaited, as it may never end.
      reading.catch(() => undefined);
      throw new UnexpectedResponseError(response.status);
    }
    const text = await reading;
    try {
      return JSON.parse(text);
    } catch {
      throw new UnexpectedResponseError(response.status);
    }
  }
}
