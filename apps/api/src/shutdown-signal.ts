/** The Nest injection token for a signal that aborts when the server stops, so that open streams can end. */
export const SHUTDOWN_SIGNAL = Symbol('shutdown signal');
