import type { EventEmitter } from 'node:events';
import type { Run } from '#contracts';

/**
 * A notification to all servers of a cluster, the sender included, sent as JSON through PostgreSQL's NOTIFY. It only
 * makes them react sooner: they can also find the change without it, so a lost notice loses nothing.
 */
export type Notice =
  /** A run's journal was written to. */
  | {
      type: 'changed';
      runId: string;
      rootId: string;
      epoch: number;
      status: Run['status'];
      awaitsAnswer: boolean;
      /** The new events: the id of the event before the first of them, and how many there are. */
      events: [after: number, count: number];
    }
  /** A control command is waiting for the server that owns the tree. */
  | { type: 'message'; rootId: string }
  /** The control command with this id has a result. */
  | { type: 'verdict'; id: string }
  /** It may be this server's turn to call a model that has limits. */
  | { type: 'permit'; model: string; server: string }
  /** An access token was added or revoked. */
  | { type: 'tokens' }
  /** A server has moved its main branch, so the others should fetch the remote. */
  | { type: 'main' };

/** Receives the notices of a cluster. */
export interface Bus extends EventEmitter<{
  notice: [Notice];
  /** The connection is back after an outage, during which notices may have been missed. */
  reconnected: [];
}> {
  isConnected: boolean;
}
