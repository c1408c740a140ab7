import type { Reporter } from '../source/problems.js';

/** To find a place in a file takes time, and a long text could hold a hundred thousand. */
const MOST_IN_ONE_TEXT = 10;
const MONEY_WORD =
  /^(amount|balance|bill(ed)?|budget|cash|cents|charge[ds]?|cost|credit|debt|deposit|discount|dollar|due|fee|income|invoiced|owe[ds]?|paid|pay(ment)?|price[ds]?|profit|refund(ed)?|rent|revenue|salary|spen[dt]|(sub)?total|tax|tip|usd|wage|worth)s?$/i;
/** A number with such a name is no price. */
const COUNT_WORD =
  /^(age|count|day|id|index|item|length|limit|line|n|num(ber)?|page|sentence|size|word|year)s?$/i;
/** A value whose name ends so is no price, whatever stands before it. */
const TEXT_WORD = /^(author|body|city|language|message|name|question|subject|text|title|topic|url|user)$/i;
const CURRENCY = /\b(US|AU?|CA?|HK|NZ|R|S)$/;
/** The keys whose text no person reads. */
const FOR_PROGRAMS = /^(env\.|headers\.|query\.|url$)/;
const ARITHMETIC = /\|\s*(abs|at_least|at_most|ceil|divided_by|floor|minus|plus|round|sum|times)\b/;
/** Liquid prints what stands between these tags as it is, or not at all. */
const UNRENDERED_TAG = /\{%-?\s*(end)?(?:raw|comment)\s*-?%\}/;
const DOLLAR_TEMPLATE = /\$\{\{([^{}]{1,200})\}\}/;
const EITHER = new RegExp(`${UNRENDERED_TAG.source}|${DOLLAR_TEMPLATE.source}`, 'g');

/** Where a template stands. `label` is its key, such as `prompt` or `with.name`. */
interface TemplatePlace {
  label: string;
  numericInputs: string[];
}

function wordsIn(text: string): string[] {
  return text.match(/[A-Z]?[a-z]+|[A-Z]+/g) ?? [];
}

/** Whether `${{ expression }}` reads as a sum of dollars, by its names, its filters, its type or the words before it. */
function isPrice(expression: string, before: string, { label, numericInputs }: TemplatePlace): boolean {
  const isInText = before.trim() !== '';
  if (expression.includes('secrets.') || FOR_PROGRAMS.test(label) || (label.startsWith('with.') && !isInText))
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

/** Warns of `${{ x }}`, which GitHub Actions users write by habit, and which prints a "$" before the value. */
export function warnOfDollarTemplates(source: string, place: TemplatePlace, report: Reporter): void {
  if (!source.includes('${{')) return;
  let isRendered = true;
  let reported = 0;
  for (const { 1: end, 2: expression, index } of source.matchAll(EITHER)) {
    if (expression === undefined) isRendered = end !== undefined;
    else if (isRendered && !isPrice(expression, source.slice(Math.max(0, index - 60), index), place)) {
      if (++reported > MOST_IN_ONE_TEXT) return;
      report(
        index,
        'dollar_template',
        `this prints a "$" before the value; write {{${expression}}} without it, or {{ '$' }} where a dollar sign is meant`,
      );
    }
  }
}
