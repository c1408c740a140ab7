import { LIMITS, type Page } from '#contracts';

/** An item of a list, with the size of the events that it was read from. */
export interface Sized<Item> {
  item: Item;
  bytes: number;
}

/**
 * Builds a page from a query for `limit + 1` rows, by reading one row's item at a time. The page ends early with the
 * item that takes it past `LIMITS.pageBytes`. `readItem` returns undefined for a row whose run has just been deleted.
 */
export async function fillPage<Row, Item>(
  rows: Row[],
  limit: number,
  readItem: (row: Row) => Promise<Sized<Item> | undefined>,
  cursorOf: (row: Row) => string | number,
): Promise<Page<Item>> {
  const items: Item[] = [];
  let bytes = 0;
  for (const [index, row] of rows.entries()) {
    const read = await readItem(row);
    if (read) items.push(read.item);
    bytes += read?.bytes ?? 0;
    const isFull = index + 1 >= limit || bytes >= LIMITS.pageBytes;
    if (isFull && index + 1 < rows.length) return { items, next_cursor: String(cursorOf(row)) };
  }
  return { items, next_cursor: null };
}
