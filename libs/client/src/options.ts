/** The part of a `fetch` response that the client reads. */
export interface FetchResponse extends Pick<Response, 'status' | 'body' | 'text' | 'arrayBuffer'> {
  headers: Pick<Headers, 'get'>;
}

/** The part of `fetch` that the client calls. */
export type Fetch = (
  url: string,
  request: { method: string; headers: Record<string, string>; body?: string; signal?: AbortSignal },
) => Promise<FetchResponse>;

export interface ClientOptions {
  /** The server's address, such as `http://127.0.0.1:8000`. Empty for the origin of the page. */
  url: string;
  /** From `pinrun token create`. A server needs none until its first token is made. */
  token?: string | undefined;
  /** Sends the requests. Default: the global `fetch`. */
  fetch?: Fetch | undefined;
  /** Replaces each error of the client before it is thrown. The reason of an abort is thrown as it is. */
  mapError?: ((error: Error) => Error) | undefined;
}

/** The options of every call. A call's query parameters go in the same object. */
export interface RequestOptions {
  /** Aborts the request, which then rejects with the signal's reason. A run that has started goes on. */
  signal?: AbortSignal | undefined;
  headers?: Record<string, string> | undefined;
}

export interface IdempotentOptions extends RequestOptions {
  /** Makes the call safe to retry: the server carries out a request with this key only once. */
  idempotencyKey?: string | undefined;
}

export interface StartOptions extends IdempotentOptions {
  /** Becomes the run's `correlation_id`. */
  requestId?: string | undefined;
}
