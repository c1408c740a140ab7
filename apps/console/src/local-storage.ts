import { useSyncExternalStore } from 'react';
import { ChangeNotifier } from './change-notifier.js';

const PREFIX = 'pinrun.';
const changes = new ChangeNotifier();
/** The values that the browser refused to store, because storage is full or blocked. They last until a reload. */
const memoryFallback = new Map<string, string | null>();

addEventListener('storage', changes.notify);

export function readStored(key: string): string | null {
  try {
    return memoryFallback.has(key) ? (memoryFallback.get(key) ?? null) : localStorage.getItem(PREFIX + key);
  } catch {
    return null;
  }
}

/** Stores a value in localStorage. Null removes the key. */
export function writeStored(key: string, value: string | null): void {
  try {
    if (value === null) localStorage.removeItem(PREFIX + key);
    else localStorage.setItem(PREFIX + key, value);
    memoryFallback.delete(key);
  } catch {
    memoryFallback.set(key, value);
  }
  changes.notify();
}

export function survivesReload(key: string): boolean {
  return !memoryFallback.has(key);
}

/** Returns a stored value, and renders again when this tab or another changes it. */
export function useStored(key: string): string | null {
  return useSyncExternalStore(changes.subscribe, () => readStored(key));
}
