const STOP_SIGNALS: NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGHUP'];
/** A terminal sends Ctrl-C to a whole process group, and npm passes it on as well. Signals this close count as one. */
const REPEAT_MS = 500;

/** Calls the listener once for each request that arrives as one of the signals. Returns a function that ends this. */
export function onSignals(signals: NodeJS.Signals[], listener: () => void): () => void {
  let lastAt = -Infinity;
  const onSignal = (): void => {
    if (performance.now() - lastAt < REPEAT_MS) return;
    lastAt = performance.now();
    listener();
  };
  for (const signal of signals) process.on(signal, onSignal);
  return () => {
    for (const signal of signals) process.off(signal, onSignal);
  };
}

/** Like `onSignals`, for all the signals that ask a process to stop. */
export function onStopSignals(listener: () => void): () => void {
  return onSignals(STOP_SIGNALS, listener);
}
