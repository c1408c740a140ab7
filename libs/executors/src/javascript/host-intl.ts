// Runs a script's `Intl` calls in Node's `Intl`, without letting the server's own locale or time zone show.

import { LIMITS } from '#contracts/limits';
import {
  type FormatterSettings,
  INTL_SERVICES,
  type IntlArgument,
  type IntlService,
} from './intl-services.js';

const DEFAULT_LOCALE = 'en-US';
/** A script's formatters are remembered by their settings, so these must be short. */
const MAX_SETTINGS_LENGTH = 2000;

function assertService(service: IntlService): void {
  if (!Object.hasOwn(INTL_SERVICES, service)) throw new TypeError('there is no such part of Intl');
}

function construct([service, locales, options]: FormatterSettings): object {
  // Node falls back on the server's locale only if it supports none in the list.
  return Reflect.construct(Intl[service], [[...locales, DEFAULT_LOCALE], { timeZone: 'UTC', ...options }]);
}

function decodeArgument(argument: IntlArgument, service: IntlService): unknown {
  if (Array.isArray(argument) && argument.length > LIMITS.codeHostObjects)
    throw new RangeError(`Intl.ListFormat takes at most ${LIMITS.codeHostObjects} items`);
  if (typeof argument === 'string' && service === 'NumberFormat') {
    // A decimal text keeps all its digits, but Node would write out the billion zeros of "1e999999999".
    const number = Number(argument);
    return Number.isFinite(number) && number !== 0 ? argument : number;
  }
  if (typeof argument === 'string' || Array.isArray(argument)) return argument;
  return 'bigint' in argument ? BigInt(argument.bigint) : Number(argument.number);
}

/** Creates the `Intl` functions of one script. */
export function createIntlFunctions() {
  // A formatter is slow to construct, and holds memory outside the heap that no limit counts.
  const formatters = new Map<string, object>();
  const formatterFor = (settings: FormatterSettings): object => {
    const key = JSON.stringify(settings);
    if (key.length > MAX_SETTINGS_LENGTH)
      throw new RangeError(`the locales and options may have at most ${MAX_SETTINGS_LENGTH} characters`);
    if (!formatters.has(key) && formatters.size >= LIMITS.codeHostObjects)
      throw new RangeError(
        `the code may use at most ${LIMITS.codeHostObjects} combinations of locales and options`,
      );
    const formatter = formatters.get(key) ?? construct(settings);
    formatters.set(key, formatter);
    return formatter;
  };

  return {
    callFormatter(settings: FormatterSettings, method: string, args: IntlArgument[]): unknown {
      const [service] = settings;
      assertService(service);
      if (method !== 'resolvedOptions' && !INTL_SERVICES[service].includes(method))
        throw new TypeError('there is no such method');
      const formatter = formatterFor(settings);
      const values = args.map((argument) => decodeArgument(argument, service));
      return Reflect.apply(Reflect.get(formatter, method), formatter, values);
    },
    supportedLocales(service: IntlService, locales: string[]): string[] {
      assertService(service);
      const type: { supportedLocalesOf(locales: string[]): string[] } = Intl[service];
      return type.supportedLocalesOf(locales);
    },
    canonicalLocales: (locales: string[]): string[] => Intl.getCanonicalLocales(locales),
    supportedValues: (key: Parameters<typeof Intl.supportedValuesOf>[0]): string[] =>
      Intl.supportedValuesOf(key),
    changeCase(text: string, locales: string[], toUpper: boolean): string {
      const [locale = DEFAULT_LOCALE] = Intl.getCanonicalLocales(locales);
      return toUpper ? text.toLocaleUpperCase(locale) : text.toLocaleLowerCase(locale);
    },
  };
}
