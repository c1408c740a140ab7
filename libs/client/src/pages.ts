import { LIMITS } from '#contracts/limits';
import type { Page, PageQuery } from './api-types.js';

/** Gets one page of a list, as in `(page) => pinrun.listRuns({ status: 'failed', ...page })`. */
export type PageGetter<Item> = (page: PageQuery) => Promise<Page<Item>>;

/** Yields the items of all pages. A page is requested only when its first item is needed. */
export async function* paginate<Item>(getPage: PageGetter<Item>): AsyncGenerator<Item, void, undefined> {
  let cursor: string | undefined;
  do {
    const page = await getPage({ limit: LIMITS.pageSize, cursor });
    yield* page.items;
    cursor = page.next_cursor ?? undefined;
  } while (cursor !== undefined);
}

/** Resolves with the items of all pages. */
export async function listAll<Item>(getPage: PageGetter<Item>): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of paginate(getPage)) items.push(item);
  return items;
}
