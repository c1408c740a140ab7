// Replaces the filters that compare the items of a list. Liquid's own do not use the configured operators, and compare
// maps by identity.

import { type Context, Tokenizer, Value, evalToken, isTruthy, toValueSync } from 'liquidjs';
import { canonicalJson } from '#contracts';
import { equalTo } from './comparison.js';
import { type Filter, assertWritable, itemsOf, plainValue, toText } from './filter.js';
import { repairExpression } from './token-repairs.js';

type Reader = (item: unknown) => unknown;
type Test = (item: unknown) => boolean;

/** Reads the field that a filter such as `where` names. It is an error if an item does not have the field. */
function fieldReader(path: unknown, context: Context): Reader {
  const token = new Tokenizer(toText(path)).readScopeValue();
  return (item) => plainValue(toValueSync(evalToken(token, context.spawn(Object(item)))));
}

/** Evaluates the expression of a filter such as `where_exp`, with the item in the variable that the filter names. */
function expressionReader(variable: unknown, source: unknown, context: Context): Reader {
  const expression = new Value(toText(source), context.liquid);
  repairExpression(expression);
  const name = toText(variable);
  return (item) => {
    context.renderLimit.check();
    context.push({ [name]: item ?? null });
    const value = plainValue(toValueSync(expression.value(context)));
    context.pop();
    return value;
  };
}

/** Makes two filters: `name`, which tests a field of each item, and `name_exp`, which tests an expression. */
function searchFilters(
  name: string,
  search: (items: unknown[], test: Test) => unknown,
): Record<string, Filter> {
  return {
    [name](list, path, ...expected) {
      const { context } = this;
      const read = fieldReader(path, context);
      const accepts: Test =
        expected.length === 0 ? (value) => isTruthy(value, context) : equalTo(expected[0], context);
      return search(itemsOf(list, context), (item) => accepts(read(item)));
    },
    [`${name}_exp`](list, variable, source) {
      const read = expressionReader(variable, source, this.context);
      return search(itemsOf(list, this.context), (item) => isTruthy(read(item), this.context));
    },
  };
}

/** Returns a key for a `Map`, which two values share if they are the same JSON, in any order of keys. */
function contentKey(value: unknown): unknown {
  if (typeof value === 'string') return `"${value}`;
  return typeof value === 'object' && value !== null ? canonicalJson(value) : (value ?? null);
}

function groupBy(input: unknown, read: Reader, context: Context): { name: unknown; items: unknown[] }[] {
  const value = plainValue(input);
  // As in a `for` tag, a map is a list of [key, value] pairs, and an empty text has no items.
  const isMap = typeof value === 'object' && value !== null && !Array.isArray(value);
  const items = value === '' ? [] : itemsOf(isMap ? Object.entries(value) : value, context);
  const names = items.map(read);
  assertWritable(names);
  const groups = new Map<unknown, { name: unknown; items: unknown[] }>();
  for (const [index, name] of names.entries()) {
    const key = contentKey(name);
    const group = groups.get(key) ?? { name, items: [] };
    group.items.push(items[index]);
    groups.set(key, group);
  }
  return [...groups.values()];
}

export const listFilters: Record<string, Filter> = {
  ...searchFilters('where', (items, test) => items.filter(test)),
  ...searchFilters('reject', (items, test) => items.filter((item) => !test(item))),
  ...searchFilters('has', (items, test) => items.some(test)),
  ...searchFilters('find', (items, test) => items.find(test) ?? null),
  ...searchFilters('find_index', (items, test) => {
    const index = items.findIndex(test);
    return index < 0 ? null : index;
  }),
  group_by(list, path) {
    return groupBy(list, fieldReader(path, this.context), this.context);
  },
  group_by_exp(list, variable, source) {
    return groupBy(list, expressionReader(variable, source, this.context), this.context);
  },
  uniq(list, path) {
    const items = itemsOf(list, this.context);
    const values = path === undefined ? items : items.map(fieldReader(path, this.context));
    assertWritable(values);
    const seen = new Set<unknown>();
    return items.filter((_item, index) => {
      const key = contentKey(values[index]);
      return !seen.has(key) && seen.add(key);
    });
  },
};
