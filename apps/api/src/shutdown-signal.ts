/** Injects a signal that aborts when the server stops, so that open streams end. */
export const SHUTDOWN_SIGNAL = Symbol('closing');
