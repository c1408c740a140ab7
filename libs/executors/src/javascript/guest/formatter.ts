// Passes a script's locales, options and values to a formatter of the host.

import type { FormatterSettings, IntlArgument, IntlOptions, IntlService } from '../intl-services.js';
import { callHost } from './host.js';
import { toText } from './web-idl.js';

export function toLocaleList(locales: unknown): string[] {
  if (locales === undefined) return [];
  if (locales === null) throw new TypeError('the locales must not be null');
  return typeof locales === 'string' ? [locales] : Array.from(Object(locales), toText);
}

/** Copies the options that are set, also inherited ones. JSON would turn NaN into null, so that crosses as text. */
export function toOptions(options: unknown): IntlOptions {
  if (options === null) throw new TypeError('the options must not be null');
  const source: IntlOptions = Object(options);
  const copy: IntlOptions = {};
  for (const key in source) {
    const value = source[key];
    const isJson = value === null || typeof value === 'boolean' || Number.isFinite(value);
    if (value !== undefined) copy[key] = isJson ? value : toText(value);
  }
  return copy;
}

export function toSettings(service: IntlService, locales: unknown, options: unknown): FormatterSettings {
  return [service, toLocaleList(locales), toOptions(options)];
}

function encodeNumber(value: unknown): IntlArgument {
  const number = Number(value);
  return { number: Object.is(number, -0) ? '-0' : String(number) };
}

function encodeDecimal(value: unknown): IntlArgument {
  const primitive: unknown = typeof value === 'object' ? value?.valueOf() : value;
  if (typeof primitive === 'bigint') return { bigint: String(primitive) };
  return typeof primitive === 'string' ? primitive : encodeNumber(value);
}

function encodeList(list: Iterable<unknown> = []): IntlArgument {
  return Array.from(list, (item) => {
    if (typeof item !== 'string') throw new TypeError('Intl.ListFormat takes a list of strings');
    return item;
  });
}

/** Converts the arguments of a formatter's method to the types that the standard gives them. */
function encodeArguments(
  service: IntlService,
  method: string,
  first: unknown,
  second: unknown,
): IntlArgument[] {
  const isRange = method.includes('Range');
  if (isRange && (first === undefined || second === undefined))
    throw new TypeError(`${method} needs a start and an end`);
  const values = isRange ? [first, second] : [first];
  switch (service) {
    case 'Collator':
      return [toText(first), toText(second)];
    case 'DateTimeFormat':
      return values.map((date) => encodeNumber(date === undefined ? Date.now() : date));
    case 'DisplayNames':
      return [toText(first)];
    case 'ListFormat':
      return [encodeList(first === undefined ? undefined : Object(first))];
    case 'NumberFormat':
      return values.map(encodeDecimal);
    case 'PluralRules':
      return values.map(encodeNumber);
    case 'RelativeTimeFormat':
      return [encodeNumber(first), toText(second)];
  }
}

export function callFormatter(
  settings: FormatterSettings,
  method: string,
  first: unknown,
  second?: unknown,
): unknown {
  return callHost('callFormatter', settings, method, encodeArguments(settings[0], method, first, second));
}
