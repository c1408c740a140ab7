import { getHeapStatistics } from 'node:v8';
import { LinkedQueue } from '#capacity';

/** A sixteenth of the heap, counted as JSON. Parsed values can take several times that. */
const MAX_BYTES = Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 16);

interface Entry {
  bytes: number;
  unload: () => void;
}

/**
 * Bounds the values that all of a process's trees keep in memory although they are on disk. The value that was loaded
 * first is unloaded first.
 */
class ValueCache {
  private readonly entries = new LinkedQueue<Entry & { remove: () => void }>();
  private bytes = 0;

  /**
   * Returns the function that takes the entry out again. It may be called once, and not after the cache has called
   * `unload`, which it does when it has no more room for the entry.
   */
  add({ bytes, unload }: Entry): () => void {
    const remove = (): void => {
      unlink();
      this.bytes -= bytes;
    };
    const unlink = this.entries.push({ bytes, unload, remove });
    this.bytes += bytes;
    // The cache may overflow by its oldest value. Otherwise the smallest value would push out one that fills it alone.
    for (let oldest; (oldest = this.entries.first) && this.bytes - oldest.bytes > MAX_BYTES;) {
      oldest.remove();
      oldest.unload();
    }
    return remove;
  }
}

export const valueCache = new ValueCache();
