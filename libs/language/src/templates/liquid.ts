import { Context, Liquid, toValue } from 'liquidjs';
import { LIMITS, asText, messageOf, parseJson } from '#contracts';
import { linearPattern } from '../pattern.js';
import { operators } from './operators.js';

/** What a `{{ }}` gave. Where it matters, this keeps it apart from the text that was written around it. */
export class Inserted {
  constructor(
    readonly kind: 'value' | 'secret',
    readonly text: string,
  ) {}
}

export const contextsInPieces = new WeakSet<Context>();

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

// Set afterwards, as Liquid's types do not know that what it gives goes to the emitter as it is.
Object.assign(liquid.options, {
  outputEscape(this: { context: Context }, value: unknown) {
    if (value instanceof Inserted) return value;
    const text = asText(toValue(value));
    this.context.memoryLimit.use(text.length);
    return contextsInPieces.has(this.context) ? new Inserted('value', text) : text;
  },
});

for (const tag of ['include', 'render', 'layout', 'block']) delete liquid.tags[tag];
// `raw` would print objects as [object Object], and `sample` would give another answer after a restart.
for (const filter of ['raw', 'sample']) delete liquid.filters[filter];

liquid.registerFilter('default', (value: unknown, fallback: unknown) => toValue(value) ?? fallback);

liquid.registerFilter('parse_json', (value: unknown) => {
  try {
    return typeof value === 'string' ? parseJson(value) : value;
  } catch (error) {
    throw new Error(`parse_json was given text that is not JSON (${messageOf(error)})`, { cause: error });
  }
});

liquid.registerFilter('matches', (value: unknown, pattern: unknown) => {
  return (toValue(value) ?? null) !== null && linearPattern(asText(pattern)).test(asText(value));
});

function printable(value: unknown): unknown {
  const plain: unknown = toValue(value);
  return typeof plain === 'object' && plain !== null ? JSON.stringify(plain) : plain;
}

/** Makes a filter that works on text take objects and arrays as JSON, as `{{ }}` does. */
function printObjects(name: string, subject: (value: unknown) => unknown): void {
  const original = liquid.filters[name];
  if (typeof original !== 'function') return;
  liquid.registerFilter(name, function (value: unknown, ...rest: unknown[]) {
    return original.call(this, subject(value), ...rest.map(printable));
  });
}

const TEXT_FILTERS = `append prepend capitalize downcase upcase escape escape_once xml_escape lstrip rstrip strip squish
  strip_html strip_newlines newline_to_br normalize_whitespace remove remove_first remove_last replace replace_first
  replace_last split truncate truncatewords number_of_words slugify url_encode cgi_escape uri_escape base64_encode
  sha256 hmac_sha256`;

for (const name of TEXT_FILTERS.split(/\s+/)) printObjects(name, printable);
for (const name of ['join', 'array_to_sentence_string']) {
  printObjects(name, (value) => (Array.isArray(value) ? value.map(printable) : printable(value)));
}

// `if` and `default` read this option from the context, `assign` from the engine. So a condition may read a
// missing field, while `assign` cannot swallow one.
const renderOptions = { ...liquid.options, lenientIf: true };

export function contextFor(scope: object): Context {
  return new Context(scope, renderOptions, { sync: true }, { liquid });
}
