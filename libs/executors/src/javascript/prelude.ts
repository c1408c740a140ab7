// The code that runs inside QuickJS before a script. Parsing it is much of a small block's time, so a script gets only
// the parts that it may need.

import { LIMITS } from '#contracts/limits';

const INSTALL_CONSOLE = `
  const show = (value) => {
    try {
      return typeof value === 'object' && !(value instanceof Error) ? stringify(value) : String(value);
    } catch {
      return String(value);
    }
  };
  const log = (...values) => print(stringify(values.map(show).join(' ').slice(0, ${LIMITS.logBytes})));
  globalThis.console = { log, info: log, warn: log, error: log, debug: log };`;

/** QuickJS's own methods ignore the locale, so a script that builds such a name from pieces must get an error. */
const REMOVE_LOCALE_METHODS = `
  const date = Date.prototype, text = String.prototype;
  delete date.toLocaleString; delete date.toLocaleDateString; delete date.toLocaleTimeString;
  delete text.localeCompare; delete text.toLocaleLowerCase; delete text.toLocaleUpperCase;
  delete Number.prototype.toLocaleString; delete Object.prototype.toLocaleString;`;

const RETURN_CALLER = `
  const finite = (key, value) => {
    if (typeof value === 'number' && !isFinite(value)) throw new TypeError('the result holds ' + value + ', which JSON cannot carry');
    if (value instanceof Map || value instanceof Set) throw new TypeError('the result holds a Map or a Set; return an object or an array');
    return value;
  };
  return async (module, input) => {
    const main = (await module).default;
    if (typeof main !== 'function') throw new TypeError('the default export must be a function');
    return stringify(await main(parse(input)), finite) ?? 'null';
  };`;

/**
 * Returns the source of a function that takes `print`, and returns a function that calls the script's default export.
 * `hasStubs` is what `needsStubs` said, so it is true for a script that may reach any global without naming it.
 */
export function buildPrelude(code: string, hasStubs: boolean): string {
  return `(print) => {
  const { stringify, parse } = JSON;
  ${hasStubs || code.includes('console') ? INSTALL_CONSOLE : ''}
  ${hasStubs ? '' : REMOVE_LOCALE_METHODS}
  ${RETURN_CALLER}
}`;
}
