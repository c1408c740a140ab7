// What the host and the guest agree on about `Intl`.

/** The constructors of `Intl` that scripts get, and their methods. */
export const INTL_SERVICES = {
  Collator: ['compare'],
  DateTimeFormat: ['format', 'formatToParts', 'formatRange', 'formatRangeToParts'],
  DisplayNames: ['of'],
  ListFormat: ['format', 'formatToParts'],
  NumberFormat: ['format', 'formatToParts', 'formatRange', 'formatRangeToParts'],
  PluralRules: ['select', 'selectRange'],
  RelativeTimeFormat: ['format', 'formatToParts'],
};

export type IntlService = keyof typeof INTL_SERVICES;

export type IntlOptions = Record<string, unknown>;

/** How to construct a formatter. */
export type FormatterSettings = [service: IntlService, locales: string[], options: IntlOptions];

/** An argument of a formatter's method. Numbers cross as text, because JSON has no NaN, Infinity, -0 or BigInt. */
export type IntlArgument = string | string[] | { number: string } | { bigint: string };
