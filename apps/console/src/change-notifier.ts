import { useSyncExternalStore } from 'react';

/** Lets components render again when a mutable object changes. Its owner calls `notify`, and they call `useChanges`. */
export class ChangeNotifier {
  private count = 0;
  private readonly listeners = new Set<() => void>();

  readonly subscribe = (listener: () => void): (() => void) => {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  };

  readonly version = (): number => this.count;

  readonly notify = (): void => {
    this.count++;
    for (const listener of this.listeners) listener();
  };
}

export function useChanges(changes: ChangeNotifier): number {
  return useSyncExternalStore(changes.subscribe, changes.version);
}

/** Returns a function that schedules `work` to run after `ms`. Further calls in that time are merged into the first. */
export function throttle(ms: number, work: () => void): () => void {
  let isScheduled = false;
  return () => {
    if (isScheduled) return;
    isScheduled = true;
    setTimeout(() => {
      isScheduled = false;
      work();
    }, ms);
  };
}
