import { mkdirSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { JournalValue } from '#engine';
import type { ValueSource } from './value-loader.js';

/**
 * Keeps a dry run's values, which no journal has. A value is written to a temporary file only when it has to leave
 * memory, so most dry runs write none.
 */
export class SpilledValues implements ValueSource {
  /** A value's file, or the error that kept it from being written. */
  private readonly files = new WeakMap<JournalValue<unknown>, string | { error: unknown }>();
  /** The values of the stored tree that a backtest replays. */
  private readonly storedValues = new WeakSet<JournalValue<unknown>>();
  private fileCount = 0;

  constructor(
    private readonly directory: string,
    private readonly stored: ValueSource | undefined,
  ) {}

  keep(value: JournalValue<unknown>): void {
    if (this.files.has(value) || this.storedValues.has(value)) return;
    const file = join(this.directory, `${this.fileCount++}.json`);
    try {
      mkdirSync(this.directory, { recursive: true, mode: 0o700 });
      writeFileSync(file, JSON.stringify(value.content));
      this.files.set(value, file);
    } catch (error) {
      // Any tree's work can push this value out of the cache, and a full disk must fail only the dry run.
      this.files.set(value, { error });
    }
  }

  async read<Content>(value: JournalValue<Content>): Promise<Content> {
    const file = this.files.get(value);
    if (typeof file === 'string') return JSON.parse(await readFile(file, 'utf8'));
    if (file || !this.stored) throw new Error('a value of the dry run was not kept', { cause: file?.error });
    this.storedValues.add(value);
    return this.stored.read(value);
  }
}
