import {
  type Expression,
  type Template as Parsed,
  type Token,
  Tokenizer,
  TypeGuards as is,
  Value,
} from 'liquidjs';
import { messageOf } from '#contracts';
import { linearPattern } from '../pattern.js';
import type { Reporter } from '../source/problems.js';
import { liquid } from './liquid.js';

/** A name that a template reads, up to the first part that is only known at run time. */
export interface Reference {
  path: string[];
  offset: number;
  /** It is the whole of a `{{ }}`. */
  bare?: boolean;
}

export function tokenizerFor(text: string, range?: [number, number]): Tokenizer {
  return new Tokenizer(text, liquid.options.operators, undefined, range, true);
}

type FilterCall = Pick<Value['filters'][number], 'name' | 'args'>;

/** Walks parsed Liquid for the names that it reads, and for what Liquid would accept and then get wrong. */
export class Inspection {
  readonly references: Reference[] = [];
  /** The name and the offset of each tag. */
  readonly tags: [name: string, offset: number][] = [];
  private readonly locals: string[] = [];
  private readonly assigned = new Set<string>();

  constructor(private readonly report: Reporter) {}

  templates(templates: Parsed[]): void {
    for (const template of templates) {
      for (const argument of template.arguments?.() ?? []) {
        if (argument instanceof Value) this.value(argument);
        else this.token(argument);
      }
      const last = this.references.at(-1);
      if (last && /^\{\{-?\s*[\w.]+\s*-?\}\}$/.test(template.token.getText()))
        last.bare ||= last.offset > template.token.begin;
      if (is.isTagToken(template.token)) this.tags.push([template.token.name, template.token.begin]);
      for (const name of template.localScope?.() ?? []) this.assigned.add(name.content);
      const inner = template.children?.(false, true).next();
      if (inner?.done) this.within([...(template.blockScope?.() ?? [])], () => this.templates(inner.value));
    }
  }

  value(value: { initial: Expression; filters: FilterCall[] }): void {
    const { postfix } = value.initial;
    const offset = postfix.reduce((least, token) => Math.min(least, token.begin), Infinity);
    const used = postfix.filter(is.isOperatorToken).map((token) => token.operator);
    const operands = postfix.length - used.length;

    if (operands !== used.filter((operator) => operator !== 'not').length + 1) {
      this.report(
        offset,
        'template_syntax',
        'a value or an operator is missing in this expression; the operators are ==, !=, <, <=, >, >=, contains, and, or, not',
      );
      return;
    }
    if (used.includes('and') && used.includes('or')) {
      this.report(
        offset,
        'template_syntax',
        'mixing "and" with "or" needs parentheses, as in (a and b) or c',
      );
    }
    // The last filter of an output is the engine's own, which prints the value.
    const filters = value.filters.filter((filter) => !filter.name.startsWith('[object'));
    if (used.length > 0 && filters.some((filter) => filter.name !== 'default' && filter.name !== 'json')) {
      this.report(
        offset,
        'template_syntax',
        'a filter would apply to the whole comparison; put it in parentheses with its value, as in a == (b | size)',
      );
    }
    for (const token of postfix) this.token(token);
    for (const filter of filters) this.filter(filter, offset);
  }

  private filter({ name, args }: FilterCall, offset: number): void {
    if (!Object.hasOwn(liquid.filters, name))
      this.report(offset, 'template_syntax', `unknown filter "${name}"`);
    const tokens = args.map((argument) => (Array.isArray(argument) ? argument[1] : argument));
    for (const token of tokens) if (token) this.token(token);
    const [first, second] = tokens;
    if (!is.isQuotedToken(first)) return;
    try {
      if (name === 'matches') linearPattern(first.content);
      if (name.endsWith('_exp') && is.isQuotedToken(second)) {
        const quoted = tokenizerFor(second.input, [second.begin + 1, second.end - 1]).readFilteredValue();
        this.within([first.content], () => this.value(quoted));
      }
    } catch (error) {
      this.report(first.begin + 1, 'template_syntax', `${name}: ${messageOf(error)}`);
    }
  }

  private token(token: Token): void {
    if (is.isRangeToken(token)) {
      this.token(token.lhs);
      this.token(token.rhs);
    } else if (is.isFilteredValueToken(token)) {
      // Liquid reads the `not` of `(not a)` as a variable. Read on its own, the inside comes out right.
      if (/^\(\s*not\b/.test(token.getText()))
        token.initial = tokenizerFor(token.input, [token.begin + 1, token.end - 1]).readExpression();
      this.value(token);
    } else if (is.isPropertyAccessToken(token)) {
      for (const part of [token.variable, ...token.props]) if (part) this.token(part);
      if (token.variable) return;
      const parts = token.props.map((part) =>
        is.isWordToken(part) || is.isQuotedToken(part) || is.isNumberToken(part)
          ? String(part.content)
          : undefined,
      );
      const dynamic = parts.indexOf(undefined);
      const path = parts.slice(0, dynamic < 0 ? undefined : dynamic).filter((part) => part !== undefined);
      const [root = ''] = path;
      if (!this.locals.includes(root) && !this.assigned.has(root))
        this.references.push({ path, offset: token.begin });
    }
  }

  private within(names: string[], visit: () => void): void {
    this.locals.push(...names);
    visit();
    this.locals.length -= names.length;
  }
}
