import { type Template as LiquidTemplate, type Token, TypeGuards, Value } from 'liquidjs';
import { messageOf } from '#contracts';
import type { Reporter } from '../diagnostics/collector.js';
import { compileUserPattern } from '../values/pattern.js';
import { liquid } from './liquid.js';
import {
  type FilteredExpression,
  argumentTokens,
  createTokenizer,
  repairLoopOptions,
  repairToken,
} from './token-repairs.js';

/** A name that a template reads. */
export interface Reference {
  /** The parts of the name, up to the first that is only known at run time: `a.b[c].d` has the path `['a', 'b']`. */
  path: string[];
  /** The position of the name in the template. */
  offset: number;
  /** True if the name is the whole content of a `{{ }}`, without filters or operators. */
  isWholeOutput?: boolean;
}

/**
 * Walks a parsed Liquid template for template.ts. It collects the names that the template reads, and reports the
 * expressions that Liquid would accept but evaluate differently from what the author expects. It also applies the
 * repairs of token-repairs.ts.
 */
export class TemplateInspector {
  readonly references: Reference[] = [];
  /** The name and the offset of each tag. */
  readonly tags: [name: string, offset: number][] = [];
  /** The variables of the enclosing tags, such as the item of a `for`. */
  private readonly locals: string[] = [];
  /** The variables that tags such as `assign` have set so far. */
  private readonly assigned = new Set<string>();

  constructor(private readonly report: Reporter) {}

  visitTemplates(templates: LiquidTemplate[]): void {
    for (const template of templates) {
      for (const argument of template.arguments?.() ?? []) {
        if (argument instanceof Value) this.visitValue(argument);
        else this.visitToken(argument);
      }
      repairLoopOptions(template);
      // The last reference belongs to this `{{ name }}` only if it starts inside it: the name may be a local variable.
      const last = this.references.at(-1);
      if (last && /^\{\{-?\s*[\w.]+\s*-?\}\}$/.test(template.token.getText()))
        last.isWholeOutput ||= last.offset > template.token.begin;
      if (TypeGuards.isTagToken(template.token)) this.tags.push([template.token.name, template.token.begin]);
      for (const name of template.localScope?.() ?? []) this.assigned.add(name.content);
      // `children(partials, sync)` is a generator. Without partials to load, it returns on its first step.
      const children = template.children?.(false, true).next();
      if (children?.done)
        this.withLocals([...(template.blockScope?.() ?? [])], () => this.visitTemplates(children.value));
    }
  }

  /** Visits an expression and its filters. */
  visitValue(value: FilteredExpression): void {
    const { postfix } = value.initial;
    const offset = postfix.reduce((least, token) => Math.min(least, token.begin), Infinity);
    const operators = postfix.filter(TypeGuards.isOperatorToken).map((token) => token.operator);
    const operandCount = postfix.length - operators.length;
    const binaryOperatorCount = operators.filter((operator) => operator !== 'not').length;

    if (operandCount !== binaryOperatorCount + 1) {
      this.report(
        offset,
        'template_syntax',
        'a value or an operator is missing in this expression; the operators are ==, !=, <, <=, >, >=, contains, and, or, not',
      );
      return;
    }
    if (operators.includes('and') && operators.includes('or')) {
      this.report(
        offset,
        'template_syntax',
        'mixing "and" with "or" needs parentheses, as in (a and b) or c',
      );
    }
    // Liquid adds `outputEscape` to each `{{ }}` as a last filter, with a name like "[object Function]".
    const filters = value.filters.filter((filter) => !filter.name.startsWith('[object'));
    if (
      operators.length > 0 &&
      filters.some((filter) => filter.name !== 'default' && filter.name !== 'json')
    ) {
      this.report(
        offset,
        'template_syntax',
        'a filter would apply to the whole comparison; put it in parentheses with its value, as in a == (b | size)',
      );
    }
    for (const token of postfix) this.visitToken(token);
    for (const filter of filters) this.visitFilter(filter, offset);
  }

  private visitFilter(filter: FilteredExpression['filters'][number], offset: number): void {
    const { name } = filter;
    if (!Object.hasOwn(liquid.filters, name))
      this.report(offset, 'template_syntax', `unknown filter "${name}"`);
    const tokens = argumentTokens(filter);
    for (const token of tokens) if (token) this.visitToken(token);
    const [first, second] = tokens;
    if (!TypeGuards.isQuotedToken(first)) return;
    try {
      if (name === 'matches') compileUserPattern(first.content);
      // A filter such as `where_exp` takes a variable's name and an expression, both in quotes.
      if (name.endsWith('_exp') && TypeGuards.isQuotedToken(second)) {
        const expression = createTokenizer(second.input, [
          second.begin + 1,
          second.end - 1,
        ]).readFilteredValue();
        this.withLocals([first.content], () => this.visitValue(expression));
      }
    } catch (error) {
      this.report(first.begin + 1, 'template_syntax', `${name}: ${messageOf(error)}`);
    }
  }

  private visitToken(token: Token): void {
    repairToken(token);
    if (TypeGuards.isRangeToken(token)) {
      this.visitToken(token.lhs);
      this.visitToken(token.rhs);
    } else if (TypeGuards.isFilteredValueToken(token)) {
      this.visitValue(token);
    } else if (TypeGuards.isPropertyAccessToken(token)) {
      for (const part of [token.variable, ...token.props]) if (part) this.visitToken(part);
      // `variable` is set for a property of a literal or a group, such as `"text".size`, which is not a reference.
      if (token.variable) return;
      const parts = token.props.map((part) =>
        TypeGuards.isWordToken(part) || TypeGuards.isQuotedToken(part) || TypeGuards.isNumberToken(part)
          ? String(part.content)
          : undefined,
      );
      const firstDynamic = parts.indexOf(undefined);
      const path = parts
        .slice(0, firstDynamic < 0 ? undefined : firstDynamic)
        .filter((part) => part !== undefined);
      const [root = ''] = path;
      if (!this.locals.includes(root) && !this.assigned.has(root))
        this.references.push({ path, offset: token.begin });
    }
  }

  private withLocals(names: string[], visit: () => void): void {
    this.locals.push(...names);
    visit();
    this.locals.length -= names.length;
  }
}
