import { LRUCache } from 'lru-cache';

const CACHE_LIFETIME_MS = 5 * 60_000;

/** One request's use of one prefix. */
export interface PrefixUse {
  /** Whether the request gets a breakpoint at the prefix's end. */
  isMarked: boolean;
  /** What a request writes to the cache can be read from the moment that its answer begins. */
  onAnswerBegun(): void;
  /** A request that was refused does not count, so that its retry is not taken for a repeat. */
  onAccepted(): void;
  end(): void;
}

/** Follows which prefixes of prompts this process has sent to Claude, by hash, and which of them are in its cache. */
export class PrefixTracker {
  private readonly recent = new LRUCache<string, 'sent' | 'cached'>({ max: 10_000, ttl: CACHE_LIFETIME_MS });
  private readonly inFlightCounts = new Map<string, number>();
  /** Each is aborted when its write is over. */
  private readonly writes = new Map<string, AbortController>();

  /** If a request is writing the prefix, returns a signal that aborts when that is over. */
  findWrite(hash: string): AbortSignal | undefined {
    return this.writes.get(hash)?.signal;
  }

  /** Unless `alwaysMark` is set, a prefix is written only once it repeats, and then by one request alone. */
  begin(hash: string, { alwaysMark }: { alwaysMark: boolean }): PrefixUse {
    const { recent, inFlightCounts, writes } = this;
    const isCached = recent.get(hash) === 'cached';
    const isRepeat = recent.has(hash) || inFlightCounts.has(hash);
    const write =
      !isCached && !writes.has(hash) && (isRepeat || alwaysMark) ? new AbortController() : undefined;
    const isMarked = alwaysMark || isCached || write !== undefined;
    if (write) writes.set(hash, write);
    inFlightCounts.set(hash, (inFlightCounts.get(hash) ?? 0) + 1);
    const endWrite = (hasWritten: boolean): void => {
      if (!write || write.signal.aborted) return;
      if (hasWritten) recent.set(hash, 'cached');
      writes.delete(hash);
      write.abort();
    };
    return {
      isMarked,
      onAnswerBegun: () => endWrite(true),
      onAccepted: () => recent.set(hash, isMarked ? 'cached' : (recent.get(hash) ?? 'sent')),
      end: () => {
        endWrite(false);
        const others = (inFlightCounts.get(hash) ?? 1) - 1;
        if (others > 0) inFlightCounts.set(hash, others);
        else inFlightCounts.delete(hash);
      },
    };
  }
}
