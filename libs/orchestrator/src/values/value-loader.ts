import { setTimeout as delay, setImmediate as nextTurn } from 'node:timers/promises';
import { type JournalValue, type TreeState, type UnsavedValue, ValuesNeeded } from '#engine';
import { isTransientError } from '#store';
import { valueCache } from './value-cache.js';

const RETRY_MS = 200;
/** SQLite is read without a turn of the event loop, so the loader gives it one after reading this much. */
const BYTES_PER_TURN = 256 * 1024;

/** Where a tree's values are while they are not in memory. */
export interface ValueSource {
  read<Content>(value: JournalValue<Content>): Promise<Content>;
  /** Called just before a value leaves memory. Only a source that has no journal to read it from needs this. */
  keep?(value: JournalValue<unknown>): void;
}

/**
 * Loads the values that a tree's decisions ask for, and hands them to the process's cache, which unloads them again.
 * Each `TreeDriver` has one, and so has anything else that reads a tree's state. After `load` or `onSaved`, it
 * must be closed.
 */
export class ValueLoader {
  /** For each of the tree's values in the cache, the function that takes it out. */
  private readonly cached = new Map<JournalValue<unknown>, () => void>();
  private bytesSinceTurn = 0;
  private isClosed = false;

  constructor(private readonly source: ValueSource) {}

  /** Lets new values leave memory, now that they are on disk. */
  onSaved(values: UnsavedValue[]): void {
    for (const { value, isCacheable } of values) {
      if (isCacheable) this.cache(value);
      else this.unload(value);
    }
  }

  /** Returns a value's content, without keeping it in memory. It waits out an outage of the store. */
  async read<Content>(value: JournalValue<Content>): Promise<Content> {
    if (value.content !== undefined) return value.content;
    this.bytesSinceTurn += value.bytes;
    if (this.bytesSinceTurn >= BYTES_PER_TURN) {
      this.bytesSinceTurn = 0;
      await nextTurn();
    }
    for (;;) {
      try {
        return await this.source.read(value);
      } catch (error) {
        if (!isTransientError(error) || this.isClosed) throw error;
        await delay(RETRY_MS);
      }
    }
  }

  /** Loads the values that a decision needs, and calls `retry` while they are all in memory. */
  async load<Result>({ values }: ValuesNeeded, retry: () => Result): Promise<Awaited<Result>> {
    for (const [value, content] of values)
      if (content === undefined) values.set(value, await this.read(value));
    const loaded = [...values.keys()].filter(({ content }) => content === undefined);
    for (const value of loaded) value.content = values.get(value);
    let result: Result;
    try {
      result = retry();
    } finally {
      for (const value of loaded) this.cache(value);
    }
    return await result;
  }

  /** Returns the result of `work`, which reads a tree's values. It is called again each time that it lacks one. */
  async whenLoaded<Result>(tree: TreeState, work: () => Result): Promise<Result> {
    tree.values.reset();
    try {
      return work();
    } catch (error) {
      if (!(error instanceof ValuesNeeded)) throw error;
      return this.load(error, () => this.whenLoaded(tree, work));
    }
  }

  private unload(value: JournalValue<unknown>): void {
    this.cached.delete(value);
    this.source.keep?.(value);
    value.content = undefined;
  }

  /** Takes the tree's values out of the cache, so that they leave memory with the tree. */
  close(): void {
    this.isClosed = true;
    for (const remove of this.cached.values()) remove();
    this.cached.clear();
  }

  private cache(value: JournalValue<unknown>): void {
    if (this.isClosed) return;
    this.cached.set(value, valueCache.add({ bytes: value.bytes, unload: () => this.unload(value) }));
  }
}
