import {
  LiquidError,
  Output,
  type Template as Parsed,
  TypeGuards,
  Value,
  toValue,
  toValueSync,
} from 'liquidjs';
import { Failure, type Json, LIMITS, asText, jsonFault, messageOf, parseJson } from '#contracts';
import type { Reporter } from '../source/problems.js';
import { didYouMean } from '../suggest.js';
import { Inspection, type Reference, tokenizerFor } from './inspect.js';
import { contextFor, liquid } from './liquid.js';

/** The names that a template may read. */
export type Scope = object;

/** Each of these throws a `Failure` if it cannot be evaluated. */
export interface ValueTemplate<Result = Json> {
  render(scope: Scope): Result;
}

export type Template = ValueTemplate<string>;

export interface Condition {
  source: string;
  holds(scope: Scope): boolean;
}

export interface Compiled<Result> {
  result: Result;
  references: Reference[];
}

/** Liquid's errors carry a position in the template, which means little to someone reading the YAML. */
function reasonOf(error: unknown): string {
  return messageOf(error).replace(/, line:\d+, col:\d+$/, '');
}

export function evaluate<Result>(label: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    const cause = error instanceof LiquidError ? (error.originalError ?? error) : error;
    if (cause instanceof Failure) throw cause;
    const reason = reasonOf(error);
    if (reason.startsWith('template render limit'))
      throw new Failure(
        'limit_exceeded',
        `${label}: the template ran for more than ${LIMITS.templateMs} ms; do this work in a code block`,
      );
    if (reason.startsWith('memory alloc limit'))
      throw new Failure(
        'limit_exceeded',
        `${label}: the template handles more than ${LIMITS.templateWork} characters or items; do this work in a code block`,
      );
    const missing = /^undefined variable: (.*)/s.exec(reason)?.[1];
    throw new Failure(
      'template_error',
      `${label}: ${missing ? `${missing} does not exist; add "| default: ..." if it may be absent` : reason}`,
    );
  }
}

function reportSyntax(error: unknown, report: Reporter): void {
  const reason =
    error instanceof RangeError || /call stack/.test(messageOf(error))
      ? 'it is nested too deeply'
      : reasonOf(error);
  const filter = /^undefined filter: (.*)/.exec(reason)?.[1];
  const tag = /^tag "(include|render|layout|block)" not found/.exec(reason)?.[1];
  let message = `this is not a valid template: ${reason}`;
  if (filter) message = `unknown filter "${filter}"${didYouMean(filter, Object.keys(liquid.filters))}`;
  else if (tag)
    message = `"${tag}" is not available: a template cannot read other files; use prompt_file or system_file`;
  else if (reason.includes('":" after filter name'))
    message += '; to compare a filtered value, put it in parentheses, as in (list | size) > 0';
  else if (reason.includes('"|" before filter'))
    message =
      'this is no operator; the operators are ==, !=, <, <=, >, >=, contains, and, or, not, and sums are filters, as in (n | plus: 1)';
  report(error instanceof LiquidError ? error.token.begin : 0, 'template_syntax', message);
}

export function parse(source: string, report: Reporter): Compiled<Parsed[]> & Pick<Inspection, 'tags'> {
  try {
    const result = liquid.parse(source);
    const inspection = new Inspection(report);
    inspection.templates(result);
    return { result, references: inspection.references, tags: inspection.tags };
  } catch (error) {
    reportSyntax(error, report);
    return { result: [], references: [], tags: [] };
  }
}

function toText(parsed: Parsed[], label: string): Template {
  return { render: (scope) => evaluate(label, () => String(liquid.renderSync(parsed, contextFor(scope)))) };
}

export function compileText(source: string, label: string, report: Reporter): Compiled<Template> {
  if (!/\{[{%]/.test(source)) return { result: { render: () => source }, references: [] };
  const { result, references } = parse(source, report);
  return { result: toText(result, label), references };
}

/** Filters can give back what JSON has no word for: Liquid's own objects, holes in arrays, infinities. */
function toJson(value: unknown): Json {
  const fault = jsonFault(value);
  if (fault) throw new Error(`the value ${fault}`);
  return parseJson(JSON.stringify(value, (_key, item: unknown) => toValue(item) ?? null));
}

/** A string that is exactly one `{{ }}` keeps its value's type. */
export function compileValue(source: string, label: string, report: Reporter): Compiled<ValueTemplate> {
  if (!source.startsWith('{{') || !source.endsWith('}}')) return compileText(source, label, report);
  const { result: parsed, references } = parse(source, report);
  const [only] = parsed;
  if (parsed.length !== 1 || !(only instanceof Output)) return { result: toText(parsed, label), references };

  const { value } = only;
  value.filters.pop(); // The one that prints the value as text.
  const isPlainRead =
    value.filters.length === 0 && value.initial.postfix.every(TypeGuards.isPropertyAccessToken);
  const render = (scope: Scope): Json =>
    evaluate(label, () => {
      const result: Json | undefined = toValue(toValueSync(value.value(contextFor(scope))));
      return isPlainRead ? (result ?? null) : toJson(result);
    });
  return { result: { render }, references };
}

export function compileCondition(source: string, label: string, report: Reporter): Compiled<Condition> {
  const unusable = { result: { source, holds: () => false }, references: [] };
  if (/^\s*\{[{%]/.test(source)) {
    const bare = source
      .trim()
      .replace(/^\{[{%]/, '')
      .replace(/[%}]\}$/, '')
      .trim();
    report(0, 'braced_condition', `${label} takes a bare expression, without braces: ${bare}`);
    return unusable;
  }
  try {
    const tokenizer = tokenizerFor(source);
    const value = new Value(tokenizer.readFilteredValue(), liquid);
    tokenizer.assert(tokenizer.end(), `unexpected ${tokenizer.snapshot()}`);
    const inspection = new Inspection(report);
    inspection.value(value);
    const holds = (scope: Scope): boolean =>
      evaluate(label, () => {
        const result: unknown = toValue(toValueSync(value.value(contextFor(scope), true))) ?? null;
        if (typeof result === 'boolean') return result;
        const given = result === null ? 'nil' : JSON.stringify(asText(result).slice(0, 60));
        throw new Error(
          `${source} gave ${given}, not true or false; compare it with something, or add "| default: false"`,
        );
      });
    return { result: { source, holds }, references: inspection.references };
  } catch (error) {
    reportSyntax(error, report);
    return unusable;
  }
}
