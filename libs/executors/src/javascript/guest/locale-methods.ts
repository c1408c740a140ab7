// The methods of built-in types that depend on a locale. QuickJS's own ignore their arguments.

import { callFormatter, toLocaleList, toOptions, toSettings } from './formatter.js';
import { callHost } from './host.js';
import { toText } from './web-idl.js';

/** For each half of a point in time: the options that ask for it, and what is shown if none does. */
const HALVES = {
  date: {
    fields: ['weekday', 'year', 'month', 'day'],
    defaults: { year: 'numeric', month: 'numeric', day: 'numeric' },
  },
  time: {
    fields: ['dayPeriod', 'hour', 'minute', 'second', 'fractionalSecondDigits'],
    defaults: { hour: 'numeric', minute: 'numeric', second: 'numeric' },
  },
};

/** Makes a method such as `toLocaleDateString`, which shows the given halves unless the options choose fields. */
function dateMethod(...halves: (keyof typeof HALVES)[]) {
  return (date: Date, locales: unknown, givenOptions: unknown): unknown => {
    const time = Date.prototype.getTime.call(date);
    if (Number.isNaN(time)) return 'Invalid Date';
    const options = toOptions(givenOptions);
    const styles = (['date', 'time'] as const).filter((half) => `${half}Style` in options);
    const wrongStyle = styles.find((half) => !halves.includes(half));
    if (wrongStyle) throw new TypeError(`this method does not take ${wrongStyle}Style; use toLocaleString`);
    const hasFields = halves.some((half) => HALVES[half].fields.some((field) => field in options));
    if (!hasFields && styles.length === 0)
      for (const half of halves) Object.assign(options, HALVES[half].defaults);
    return callFormatter(['DateTimeFormat', toLocaleList(locales), options], 'format', time);
  };
}

/** Among these characters, the default locale's order is that of their codes, apart from case. */
const PLAIN_TEXT = /^[ ./\dA-Za-z-]*$/;

function localeCompare(receiver: unknown, other: unknown, locales: unknown, options: unknown): unknown {
  const left = toText(receiver);
  const right = toText(other);
  // Sorting makes many comparisons, so the usual ones are spared a call to the host.
  if (locales === undefined && options === undefined && PLAIN_TEXT.test(left) && PLAIN_TEXT.test(right)) {
    if (left === right) return 0;
    const lowerLeft = left.toLowerCase();
    const lowerRight = right.toLowerCase();
    if (lowerLeft !== lowerRight) return lowerLeft < lowerRight ? -1 : 1;
    // Small letters come before capitals.
    return left > right ? -1 : 1;
  }
  return callFormatter(toSettings('Collator', locales, options), 'compare', left, right);
}

type Localizable = { toLocaleString(locales: unknown, options: unknown): string } | null | undefined;

/** The stubs call these with the method's `this` as the first argument. */
export const localeMethods = {
  date: {
    toLocaleString: dateMethod('date', 'time'),
    toLocaleDateString: dateMethod('date'),
    toLocaleTimeString: dateMethod('time'),
  },
  number: {
    toLocaleString: (number: unknown, locales: unknown, options: unknown) =>
      callFormatter(toSettings('NumberFormat', locales, options), 'format', number),
  },
  list: {
    toLocaleString: (list: ArrayLike<Localizable>, locales: unknown, options: unknown) =>
      Array.from(list, (item) => item?.toLocaleString(locales, options) ?? '').join(','),
  },
  string: {
    localeCompare,
    toLocaleLowerCase: (text: unknown, locales: unknown) =>
      locales === undefined
        ? toText(text).toLowerCase()
        : callHost('changeCase', toText(text), toLocaleList(locales), false),
    toLocaleUpperCase: (text: unknown, locales: unknown) =>
      locales === undefined
        ? toText(text).toUpperCase()
        : callHost('changeCase', toText(text), toLocaleList(locales), true),
  },
};
