import { runNotFoundError } from '#contracts';
import type { JournalValue } from '#engine';
import type { Store } from '#store';
import type { ValueSource } from './value-loader.js';

/** Reads values from the journals in the store. */
export class StoredValues implements ValueSource {
  constructor(private readonly store: Store) {}

  async read<Content>({ runId, eventId, select }: JournalValue<Content>): Promise<Content> {
    const { seq } = await this.store.runs.requireSummary(runId);
    const event = await this.store.events.get(seq, eventId);
    const content = event && select(event.item);
    if (content === undefined) throw runNotFoundError(runId);
    return content;
  }
}
