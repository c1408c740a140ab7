import { useSyncExternalStore } from 'react';
import { Changes } from './changes.js';

const PREFIX = 'pinrun.';
const changes = new Changes();
/** What the browser refused to store, when it is full or storage is blocked. It lasts as long as the page. */
const unstored = new Map<string, string | null>();

addEventListener('storage', changes.announce);

export function recall(key: string): string | null {
  try {
    return unstored.has(key) ? (unstored.get(key) ?? null) : localStorage.getItem(PREFIX + key);
  } catch {
    return null;
  }
}

/** Null forgets. */
export function remember(key: string, value: string | null): void {
  try {
    if (value === null) localStorage.removeItem(PREFIX + key);
    else localStorage.setItem(PREFIX + key, value);
    unstored.delete(key);
  } catch {
    unstored.set(key, value);
  }
  changes.announce();
}

export function survivesReload(key: string): boolean {
  return !unstored.has(key);
}

/** Follows other tabs too. */
export function useRemembered(key: string): string | null {
  return useSyncExternalStore(changes.subscribe, () => recall(key));
}
