/** The callers that wait for something to change, such as a free permit. Each looks again when it is woken. */
export class Waiters {
  private readonly wakers = new Set<() => void>();

  /** Resolves at the next `wakeAll`, after `maxWaitMs`, or when the signal aborts. */
  wait(signal: AbortSignal, maxWaitMs = Infinity): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.wakers.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = maxWaitMs === Infinity ? undefined : setTimeout(wake, maxWaitMs);
      this.wakers.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  wakeAll(): void {
    for (const wake of this.wakers) wake();
  }
}
