import type { Reporter } from '../diagnostics/collector.js';

/** Finding a warning's position in the file takes time, and a long text could have a hundred thousand matches. */
const MAX_WARNINGS_PER_TEXT = 10;
const MONEY_WORD =
  /^(amount|balance|bill(ed)?|budget|cash|cents|charge[ds]?|cost|credit|debt|deposit|discount|dollar|due|fee|income|invoiced|owe[ds]?|paid|pay(ment)?|price[ds]?|profit|refund(ed)?|rent|revenue|salary|spen[dt]|(sub)?total|tax|tip|usd|wage|worth)s?$/i;
/** A number whose name contains one of these words is not a price. */
const COUNT_WORD =
  /^(age|count|day|id|index|item|length|limit|line|n|num(ber)?|page|sentence|size|word|year)s?$/i;
/** A value whose name ends in one of these words is not a price, whatever text comes before it. */
const TEXT_WORD = /^(author|body|city|language|message|name|question|subject|text|title|topic|url|user)$/i;
/** The letters before the dollar sign in `US$` and the like. */
const CURRENCY = /\b(US|AU?|CA?|HK|NZ|R|S)$/;
/** The keys whose text is read by a program and not by a person. */
const MACHINE_READ_KEY = /^(env\.|headers\.|query\.|url$)/;
const ARITHMETIC = /\|\s*(abs|at_least|at_most|ceil|divided_by|floor|minus|plus|round|sum|times)\b/;
/** Liquid does not render the text between these tags. */
const UNRENDERED_TAG = /\{%-?\s*(end)?(?:raw|comment)\s*-?%\}/;
const DOLLAR_TEMPLATE = /\$\{\{([^{}]{1,200})\}\}/;
const TAG_OR_DOLLAR_TEMPLATE = new RegExp(`${UNRENDERED_TAG.source}|${DOLLAR_TEMPLATE.source}`, 'g');

interface TemplateInfo {
  /** The template's key, such as `prompt` or `with.name`. */
  label: string;
  numericInputs: string[];
}

function wordsIn(text: string): string[] {
  return text.match(/[A-Z]?[a-z]+|[A-Z]+/g) ?? [];
}

/**
 * Guesses whether `${{ expression }}` is meant as a price, from its names, filters and type, and the text before it.
 */
function isPrice(expression: string, before: string, { label, numericInputs }: TemplateInfo): boolean {
  const isInText = before.trim() !== '';
  if (
    expression.includes('secrets.') ||
    MACHINE_READ_KEY.test(label) ||
    (label.startsWith('with.') && !isInText)
  )
    return false;
  const names = wordsIn(expression);
  if (TEXT_WORD.test(names.at(-1) ?? '') && !ARITHMETIC.test(expression)) return false;
  const words = [...names, ...wordsIn(before.split('\n').at(-1) ?? '').slice(-2)];
  if (words.some((word) => MONEY_WORD.test(word)) || CURRENCY.test(before)) return true;
  const input = /^\s*inputs\.([\w-]+)/.exec(expression)?.[1];
  const isNumber =
    ARITHMETIC.test(expression) || (isInText && input !== undefined && numericInputs.includes(input));
  return isNumber && !names.some((word) => COUNT_WORD.test(word));
}

/** Warns about `${{ x }}`, which GitHub Actions users write by habit, and which prints a "$" before the value. */
export function warnAboutDollarTemplates(source: string, template: TemplateInfo, report: Reporter): void {
  if (!source.includes('${{')) return;
  let isRendered = true;
  let reported = 0;
  for (const match of source.matchAll(TAG_OR_DOLLAR_TEMPLATE)) {
    const [, endPrefix, expression] = match;
    const { index } = match;
    if (expression === undefined) {
      // The match is a tag: `raw` and `comment` turn rendering off, and their end tags turn it on again.
      isRendered = endPrefix !== undefined;
    } else if (isRendered && !isPrice(expression, source.slice(Math.max(0, index - 60), index), template)) {
      if (++reported > MAX_WARNINGS_PER_TEXT) return;
      report(
        index,
        'dollar_template',
        `this prints a "$" before the value; write {{${expression}}} without it, or {{ '$' }} where a dollar sign is meant`,
      );
    }
  }
}
