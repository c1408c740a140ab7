export const SERVER_INFO = Symbol('ServerInfo');

export interface ServerInfo {
  version: string;
  /** Aborts when the server stops, so that open streams end. */
  closing: AbortSignal;
}
