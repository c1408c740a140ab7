// Configures the one Liquid instance that all templates share. Its templates cannot read files, and are limited in
// time and memory.

import { Context, Liquid, toValue } from 'liquidjs';
import { LIMITS, asText, messageOf, parseJson } from '#contracts';
import { compileUserPattern } from '../values/pattern.js';
import { operators } from './operators.js';

/** The result of a `{{ }}` in a `SegmentedText`. The wrapper distinguishes it from the literal text around it. */
export class InsertedText {
  constructor(
    readonly kind: 'value' | 'secret',
    readonly text: string,
  ) {}
}

/** The render contexts in which each `{{ }}` produces an `InsertedText` instead of a string. */
export const segmentedContexts = new WeakSet<Context>();

export const liquid = new Liquid({
  templates: {},
  operators,
  strictFilters: true,
  strictVariables: true,
  ownPropertyOnly: true,
  groupedExpressions: true,
  timezoneOffset: 0,
  locale: 'en-US',
  renderLimit: LIMITS.templateMs,
  memoryLimit: LIMITS.templateWork,
});

// Liquid calls `outputEscape` on the value of each `{{ }}`. Its types require a string as the result, although any
// value reaches the emitter unchanged, so the option is set here and not in the constructor.
Object.assign(liquid.options, {
  outputEscape(this: { context: Context }, value: unknown) {
    if (value instanceof InsertedText) return value;
    const text = asText(toValue(value));
    this.context.memoryLimit.use(text.length);
    return segmentedContexts.has(this.context) ? new InsertedText('value', text) : text;
  },
});

for (const tag of ['include', 'render', 'layout', 'block']) delete liquid.tags[tag];
// `raw` would print objects as [object Object], and `sample` would return a different result after a restart.
for (const filter of ['raw', 'sample']) delete liquid.filters[filter];

// Liquid's own `default` also replaces `false` and empty values. Pinrun's replaces only a missing value or null.
liquid.registerFilter('default', (value: unknown, fallback: unknown) => toValue(value) ?? fallback);

liquid.registerFilter('parse_json', (value: unknown) => {
  try {
    return typeof value === 'string' ? parseJson(value) : value;
  } catch (error) {
    throw new Error(`parse_json was given text that is not JSON (${messageOf(error)})`, { cause: error });
  }
});

liquid.registerFilter('matches', (value: unknown, pattern: unknown) => {
  return (toValue(value) ?? null) !== null && compileUserPattern(asText(pattern)).test(asText(value));
});

function stringifyIfObject(value: unknown): unknown {
  const plain: unknown = toValue(value);
  return typeof plain === 'object' && plain !== null ? JSON.stringify(plain) : plain;
}

/** Wraps a text filter, so that it receives objects and arrays as JSON text, as `{{ }}` prints them. */
function wrapTextFilter(name: string, convertInput: (value: unknown) => unknown): void {
  const original = liquid.filters[name];
  if (typeof original !== 'function') return;
  liquid.registerFilter(name, function (value: unknown, ...rest: unknown[]) {
    return original.call(this, convertInput(value), ...rest.map(stringifyIfObject));
  });
}

const TEXT_FILTERS = `append prepend capitalize downcase upcase escape escape_once xml_escape lstrip rstrip strip squish
  strip_html strip_newlines newline_to_br normalize_whitespace remove remove_first remove_last replace replace_first
  replace_last split truncate truncatewords number_of_words slugify url_encode cgi_escape uri_escape base64_encode
  sha256 hmac_sha256`;

for (const name of TEXT_FILTERS.split(/\s+/)) wrapTextFilter(name, stringifyIfObject);
for (const name of ['join', 'array_to_sentence_string']) {
  wrapTextFilter(name, (value) =>
    Array.isArray(value) ? value.map(stringifyIfObject) : stringifyIfObject(value),
  );
}

// `if` and `default` read `lenientIf` from the context, and `assign` reads it from the Liquid instance. Setting it only
// on the context lets a condition read a missing field, while assigning a missing field is still an error.
const renderOptions = { ...liquid.options, lenientIf: true };

export function createContext(scope: object): Context {
  return new Context(scope, renderOptions, { sync: true }, { liquid });
}
