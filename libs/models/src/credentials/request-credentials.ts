import type { Endpoint } from '../http/provider-request.js';

/** A request to a model as it will be sent. */
export interface OutgoingRequest {
  url: string;
  method: string;
  headers: Record<string, string>;
  body: string | undefined;
  signal: AbortSignal | undefined;
}

/** Credentials that are not a fixed header, but must be computed or fetched for a request. */
export interface RequestCredentials {
  /** Returns the headers to add to the request. */
  authorize(request: OutgoingRequest, endpoint: Endpoint): Promise<Record<string, string>>;
  /** Called when the provider has answered 401. */
  onRejected?(): void;
}
