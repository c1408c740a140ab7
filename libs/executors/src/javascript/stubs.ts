// Gives a script the globals and the locale-dependent methods that QuickJS lacks. A script that names none of them
// gets nothing. Any other gets stubs, which load their guest module when the script first uses them.

/** The files of guest/ that the build bundles, and the globals that each one exports. */
export const GUEST_MODULES = {
  url: ['URL', 'URLSearchParams'],
  encoding: ['TextEncoder', 'TextDecoder', 'atob', 'btoa'],
  'structured-clone': ['structuredClone'],
  'dom-exception': ['DOMException'],
  intl: ['Intl'],
};

const LOCALE_METHOD = /toLocale|localeCompare/;
/** The last four are the ways to reach a global without spelling out its name. */
const REVEALING_WORDS = new RegExp(
  [...Object.values(GUEST_MODULES).flat(), '[Ll]ocale', 'globalThis', 'eval', 'Function', 'constructor'].join(
    '|',
  ),
);

/** Even the stubs would add half to the time of a small script. A method's name may also come from the input. */
export function needsStubs(code: string, inputJson: string): boolean {
  return REVEALING_WORDS.test(code) || LOCALE_METHOD.test(inputJson);
}

/** A function that runs inside QuickJS, and installs the stubs. */
export const INSTALL_STUBS = `(loadModule) => {
  const { defineProperty } = Object;
  const modules = {};
  const load = (name) => modules[name] ??= loadModule(name);
  const define = (owner, name, value) => defineProperty(owner, name, { value, writable: true, configurable: true });
  for (const [module, names] of Object.entries(${JSON.stringify(GUEST_MODULES)}))
    for (const name of names)
      defineProperty(globalThis, name, {
        configurable: true,
        get: () => load(module)[name],
        set: (value) => define(globalThis, name, value),
      });
  const localize = (kind, type, ...names) => {
    for (const name of names)
      define(type.prototype, name, function (...args) { return load('intl').localeMethods[kind][name](this, ...args); });
  };
  localize('date', Date, 'toLocaleString', 'toLocaleDateString', 'toLocaleTimeString');
  localize('string', String, 'localeCompare', 'toLocaleLowerCase', 'toLocaleUpperCase');
  for (const type of [Number, BigInt]) localize('number', type, 'toLocaleString');
  for (const type of [Array, Object.getPrototypeOf(Int8Array)]) localize('list', type, 'toLocaleString');
}`;
