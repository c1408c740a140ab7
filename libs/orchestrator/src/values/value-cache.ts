import { getHeapStatistics } from 'node:v8';
import type { JournalValue } from '#engine';

/** A sixteenth of the heap, counted as JSON. Parsed values can take several times that. */
const MAX_BYTES = Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 16);

/** Unloads one of its values when the cache has no more room for it. */
export interface ValueOwner {
  unload(value: JournalValue<unknown>): void;
}

/**
 * Bounds the values that all of a process's trees keep in memory although they are on disk. The value that was loaded
 * first is unloaded first.
 */
class ValueCache {
  private readonly owners = new Map<JournalValue<unknown>, ValueOwner>();
  private bytes = 0;

  add(value: JournalValue<unknown>, owner: ValueOwner): void {
    this.remove(value);
    this.owners.set(value, owner);
    this.bytes += value.bytes;
    for (const [oldest, itsOwner] of this.owners) {
      // The cache may overflow by its oldest value. Otherwise the smallest value would push out one that fills it alone.
      if (this.bytes - oldest.bytes <= MAX_BYTES) return;
      this.remove(oldest);
      itsOwner.unload(oldest);
    }
  }

  remove(value: JournalValue<unknown>): void {
    if (this.owners.delete(value)) this.bytes -= value.bytes;
  }
}

export const valueCache = new ValueCache();
