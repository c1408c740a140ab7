import { setImmediate as nextTurn } from 'node:timers/promises';
import { LIMITS, type Page, type PageQuery } from '#contracts';
import type { EventRange } from '#store';

/** Converts a page's query to a range of a journal, whose cursor is the id of an event. */
export function toEventRange({ limit, cursor }: PageQuery, types?: EventRange['types']): EventRange {
  return { after: Number(cursor ?? 0), limit, types };
}

/**
 * Yields every page of a list. SQLite is read without a turn of the event loop, so other work gets one between pages.
 */
export async function* allPages<Item>(
  readPage: (query: PageQuery) => Promise<Page<Item>>,
): AsyncGenerator<Item[]> {
  let cursor: string | undefined;
  for (;;) {
    const { items, next_cursor } = await readPage({ limit: LIMITS.pageSize, cursor });
    yield items;
    if (next_cursor === null) return;
    cursor = next_cursor;
    await nextTurn();
  }
}

/** Like `allPages`, but yields the items one by one, each converted by `convert`. */
export async function* allItems<Item, Converted>(
  readPage: (query: PageQuery) => Promise<Page<Item>>,
  convert: (item: Item) => Converted,
): AsyncGenerator<Awaited<Converted>> {
  for await (const items of allPages(readPage)) for (const item of items) yield await convert(item);
}
