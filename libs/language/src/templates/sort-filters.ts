// Replaces `sort` and `sort_natural`. Liquid's own put "10" before "9", and leave values that have no order as they are.

import type { Context } from 'liquidjs';
import { compareTexts, compareValues, equalTo } from './comparison.js';
import { type Filter, itemsOf, plainValue, readField, toText } from './filter.js';
import { compareNumbers, describeValue, readNumber } from './numbers.js';

/** An item of the list, and the value by which it is sorted. */
interface Entry<Key = unknown> {
  item: unknown;
  key: Key;
}

/** Returns the sorted items if `convert` accepts every key, and otherwise undefined. */
function trySort<Key>(
  entries: Entry[],
  convert: (key: unknown) => Key | undefined,
  compare: (left: Key, right: Key) => number,
): unknown[] | undefined {
  const converted: Entry<Key>[] = [];
  for (const entry of entries) {
    const key = convert(entry.key);
    if (key === undefined) return undefined;
    converted.push({ item: entry.item, key });
  }
  return converted.toSorted((left, right) => compare(left.key, right.key)).map(({ item }) => item);
}

/** Orders lists, such as [name, count] pairs, by their first items that differ. */
function compareLists(left: unknown[], right: unknown[], context: Context): number {
  context.renderLimit.check();
  for (let index = 0; index < Math.min(left.length, right.length); index++) {
    const sign = equalTo(right[index], context)(left[index]) ? 0 : compareValues(left[index], right[index]);
    if (sign !== 0) return sign;
  }
  return left.length - right.length;
}

function cannotSort(entries: Entry[]): Error {
  const keys = entries.map(({ key }) => key);
  const kinds = [...new Map(keys.map((key) => [Array.isArray(key) || typeof key, key])).values()];
  return new Error(
    kinds.some((key) => describeValue(key) === 'a map')
      ? 'maps have no order; name the field to sort by, as in sort: "name"'
      : `a list cannot be sorted if it mixes kinds of values, such as ${kinds.map(describeValue).join(' and ')}`,
  );
}

/** Makes a filter that sorts as numbers if all values are numbers, and otherwise as texts. Null goes last. */
function sortFilter(toSortText: (key: unknown) => string | undefined): Filter {
  return function (list, field) {
    const { context } = this;
    const all = itemsOf(list, context).map((item) => ({
      item: plainValue(item),
      key: readField(item, field, context),
    }));
    const entries = all.filter(({ key }) => key !== null);
    const sorted =
      trySort(entries, (key) => (typeof key === 'boolean' ? Number(key) : readNumber(key)), compareNumbers) ??
      trySort(entries, toSortText, compareTexts) ??
      trySort(
        entries,
        (key) => (Array.isArray(key) ? key : undefined),
        (left, right) => compareLists(left, right, context),
      );
    if (!sorted) throw cannotSort(entries);
    return sorted.concat(all.filter(({ key }) => key === null).map(({ item }) => item));
  };
}

export const sortFilters: Record<string, Filter> = {
  sort: sortFilter((key) => (typeof key === 'string' ? key : undefined)),
  sort_natural: sortFilter((key) => (typeof key === 'object' ? undefined : toText(key).toLowerCase())),
};
