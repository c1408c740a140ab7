// `Intl`, which QuickJS does not have.

import type { HostFunctions } from '../host-functions.js';
import { type FormatterSettings, INTL_SERVICES, type IntlService } from '../intl-services.js';
import { callFormatter, toLocaleList, toSettings } from './formatter.js';
import { callHost } from './host.js';
import { setTag } from './web-idl.js';

export { localeMethods } from './locale-methods.js';

const settingsOfFormatters = new WeakMap<object, FormatterSettings>();

function settingsOf(formatter: object): FormatterSettings {
  const settings = settingsOfFormatters.get(formatter);
  if (!settings) throw new TypeError('this method must be called on a formatter of Intl');
  return settings;
}

function createConstructor(service: IntlService): object {
  // This is not a class, because the standard lets scripts leave out `new`, as in `Intl.DateTimeFormat()`.
  function Formatter(locales?: unknown, options?: unknown): object {
    const formatter: object = Object.create((new.target ?? Formatter).prototype);
    settingsOfFormatters.set(formatter, toSettings(service, locales, options));
    // Invalid locales and options are refused at once.
    callHost('callFormatter', settingsOf(formatter), 'resolvedOptions', []);
    return formatter;
  }
  Formatter.supportedLocalesOf = (locales: unknown) =>
    callHost('supportedLocales', service, toLocaleList(locales));
  Formatter.prototype.resolvedOptions = function (this: object) {
    return callHost('callFormatter', settingsOf(this), 'resolvedOptions', []);
  };
  for (const method of INTL_SERVICES[service]) {
    // Methods are bound to their formatter, as `list.sort(collator.compare)` needs.
    Object.defineProperty(Formatter.prototype, method, {
      configurable: true,
      get(this: object) {
        return (first: unknown, second: unknown) => callFormatter(settingsOf(this), method, first, second);
      },
    });
  }
  setTag(Formatter, `Intl.${service}`);
  return Object.defineProperty(Formatter, 'name', { value: service });
}

function unavailable(name: string): object {
  return function () {
    throw new TypeError(`Intl.${name} is not available in a code block`);
  };
}

export const Intl = {
  Collator: createConstructor('Collator'),
  DateTimeFormat: createConstructor('DateTimeFormat'),
  DisplayNames: createConstructor('DisplayNames'),
  ListFormat: createConstructor('ListFormat'),
  NumberFormat: createConstructor('NumberFormat'),
  PluralRules: createConstructor('PluralRules'),
  RelativeTimeFormat: createConstructor('RelativeTimeFormat'),
  DurationFormat: unavailable('DurationFormat'),
  Locale: unavailable('Locale'),
  Segmenter: unavailable('Segmenter'),
  getCanonicalLocales: (locales: unknown) => callHost('canonicalLocales', toLocaleList(locales)),
  supportedValuesOf: (key: Parameters<HostFunctions['supportedValues']>[0]) =>
    callHost('supportedValues', key),
  [Symbol.toStringTag]: 'Intl',
};
