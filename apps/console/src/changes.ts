import { useSyncExternalStore } from 'react';

/** Lets components follow something that is changed in place. */
export class Changes {
  private count = 0;
  private readonly listeners = new Set<() => void>();

  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  };

  readonly version = (): number => this.count;

  readonly announce = (): void => {
    this.count++;
    for (const listener of this.listeners) listener();
  };
}

export function useChanges(changes: Changes): number {
  return useSyncExternalStore(changes.subscribe, changes.version);
}

/** However often the result is called, `work` runs once, that long after the first call. */
export function gathered(ms: number, work: () => void): () => void {
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      work();
    }, ms);
  };
}
